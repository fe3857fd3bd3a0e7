import { randomUUID } from 'node:crypto';
import {
  closeSync,
  copyFileSync,
  fchmodSync,
  fchownSync,
  fsync,
  fsyncSync,
  linkSync,
  openSync,
  renameSync,
  rmSync,
  writeFile,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { Failure, systemCode, systemFailure } from '../failure.js';
import { type Host, STOP_SIGNALS, type StopSignal } from './terminal.js';

/** A file to be written. */
export interface Target {
  /** What messages call it. */
  readonly name: string;
  readonly path: string;
  readonly replace: boolean;
  /** Exact permissions. Default: those that the umask leaves. */
  readonly mode?: number;
  readonly owner?: { readonly uid: number; readonly gid: number };
}

const SIGNALS: readonly StopSignal[] = [...STOP_SIGNALS, 'SIGQUIT'];

export const alreadyExists = (name: string): Failure => new Failure(`${name} exists: add --force to replace it`);

export const writeFailure = (name: string, error: unknown): unknown =>
  systemCode(error) === 'EEXIST' ? alreadyExists(name) : systemFailure(`write ${name}`, error);

/** For what some users and file systems cannot do, and the data does not depend on. */
function ifPossible(step: () => void): void {
  try {
    step();
  } catch (error) {
    if (systemCode(error) === undefined) throw error;
  }
}

/** Gives a finished file its name, or fails with `EEXIST`. */
function publish(draft: string, path: string): void {
  try {
    linkSync(draft, path);
  } catch (error) {
    if (systemCode(error) === 'EEXIST') throw error;
    // FAT and some network file systems have no links. There the name is claimed first, and then filled.
    closeSync(openSync(path, 'wx'));
    try {
      renameSync(draft, path);
    } catch (cause) {
      rmSync(path);
      throw cause;
    }
  }
}

function syncFolder(folder: string): void {
  const fd = openSync(folder, 'r');
  try {
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}

/** Files that are written under hidden names, and then get their own: all of them, or none. */
export class Drafts {
  readonly #host: Host;
  readonly #finished: { readonly draft: string; readonly target: Target }[] = [];
  readonly #hidden: string[] = [];
  #isCommitted = false;

  readonly #onSignal = (signal: StopSignal): void => {
    this.#removeHidden();
    this.#stopListening();
    // Once the files have their names, the command has succeeded, and its exit code must say so.
    if (!this.#isCommitted) this.#host.kill(this.#host.pid, signal);
  };

  constructor(host: Host) {
    this.#host = host;
  }

  /** The data is never under looser permissions than the target's `mode`, even for a moment. */
  async add(target: Target, chunks: Iterable<Uint8Array>): Promise<void> {
    if (this.#hidden.length === 0) for (const signal of SIGNALS) this.#host.on(signal, this.#onSignal);
    const { mode, owner } = target;
    const draft = this.#hiddenBeside(target);
    // Not in the background, where a signal could be handled before the file is there to be removed.
    const fd = openSync(draft, 'wx', mode);
    try {
      if (owner !== undefined) ifPossible(() => fchownSync(fd, owner.uid, owner.gid));
      if (mode !== undefined) fchmodSync(fd, mode);
      for (const chunk of chunks) await promisify(writeFile)(fd, chunk);
      await promisify(fsync)(fd);
    } finally {
      closeSync(fd);
    }
    this.#finished.push({ draft, target });
  }

  /** Synchronous, so that no signal is handled between two files. */
  commit(): void {
    const undo: (() => void)[] = [];
    for (const [index, { draft, target }] of this.#finished.entries()) {
      const { name, path, replace } = target;
      try {
        const backup = replace && index < this.#finished.length - 1 ? this.#backUp(target) : undefined;
        (replace ? renameSync : publish)(draft, path);
        undo.push(() => (backup === undefined ? rmSync(path) : renameSync(backup, path)));
        // One by one, so that after a power cut no file has its name unless those before it have.
        ifPossible(() => syncFolder(dirname(path)));
      } catch (error) {
        for (const step of undo) step();
        throw writeFailure(name, error);
      }
    }
    this.#isCommitted = true;
  }

  close(goesOn: boolean): void {
    this.#removeHidden();
    if (!this.#isCommitted || goesOn) this.#stopListening();
  }

  #hiddenBeside({ path }: Target): string {
    const hidden = join(dirname(path), `.c509-${randomUUID()}.tmp`);
    this.#hidden.push(hidden);
    return hidden;
  }

  #backUp(target: Target): string {
    const backup = this.#hiddenBeside(target);
    try {
      linkSync(target.path, backup);
    } catch {
      copyFileSync(target.path, backup);
    }
    return backup;
  }

  #removeHidden(): void {
    for (const hidden of this.#hidden) ifPossible(() => rmSync(hidden, { force: true }));
  }

  #stopListening(): void {
    for (const signal of SIGNALS) this.#host.off(signal, this.#onSignal);
  }
}
