import { existsSync, readFileSync, rmSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { exportPrivateKey, generateKey, type KEY_ALGORITHMS, type PrivateKey } from '../../entries/index.js';
import type { CallWith } from '../command.js';
import { systemFailure } from '../failure.js';
import { givenPassphrase, type PASSPHRASE_OPTIONS, readPrivateKey } from '../options/keys.js';
import { type Delivery, Output } from './output.js';

type Call = CallWith<typeof PASSPHRASE_OPTIONS>;

export type KeyAlgorithm = (typeof KEY_ALGORITHMS)[number];

const SEQUENCE = 0x30;

export const isFile = (path: string): boolean => path !== '-' && existsSync(path) && statSync(path).isFile();

/** Whether a file that is to be replaced holds DER, as its successor then should. */
export const holdsDer = (path: string): boolean => isFile(path) && readFileSync(path)[0] === SEQUENCE;

/**
 * The key that is to get a file's name once it has a certificate. Until then it waits on the disk under a hidden name,
 * so that no certificate is ever issued for a key that a crash could lose, and a second try asks for the same one.
 */
export class NextKey {
  readonly #call: Call;
  readonly #path: string;
  readonly #waiting: string;

  constructor(call: Call, path: string) {
    this.#call = call;
    this.#path = path;
    this.#waiting = join(dirname(path), `.${basename(path)}.next`);
  }

  get isWaiting(): boolean {
    return existsSync(this.#waiting);
  }

  /** The key that an earlier try left, or else a new one. */
  async make(algorithm: KeyAlgorithm): Promise<PrivateKey> {
    const call = this.#call;
    const key = await generateKey(algorithm, { limits: call.limits });
    const earlier = this.isWaiting ? await this.#read() : undefined;
    if (earlier && earlier.publicKey.type === key.publicKey.type) return earlier;
    const passphrase = await givenPassphrase(call, '');
    const content = holdsDer(this.#path)
      ? { binary: await exportPrivateKey(key, { format: 'der', passphrase }) }
      : { text: [await exportPrivateKey(key, { format: 'pem', passphrase })] };
    const output = Output.owned(call, this.#waiting, earlier !== undefined);
    await Output.writeTogether(call, [{ output, content, secret: true }], { goesOn: true });
    return key;
  }

  /** Gives the key its name. Call `discard` once that is written. */
  delivery(replace: boolean): Delivery {
    try {
      const content = { binary: readFileSync(this.#waiting) };
      return { output: Output.owned(this.#call, this.#path, replace), content, secret: true };
    } catch (error) {
      throw systemFailure(`read ${this.#waiting}`, error);
    }
  }

  discard(): void {
    rmSync(this.#waiting, { force: true });
  }

  /** Finishes what a run that was killed between its last steps has left. `chain` is the file that goes with the key. */
  async recover(chain: string | undefined): Promise<void> {
    const call = this.#call;
    if (!this.isWaiting || !isFile(this.#path)) return;
    if (!readFileSync(this.#waiting).equals(readFileSync(this.#path))) {
      const [certificate] = chain !== undefined && isFile(chain) ? await call.inputs.certificates([chain]) : [];
      if (!certificate?.publicKey.equals((await this.#read()).publicKey)) return;
      await Output.writeTogether(call, [this.delivery(true)], { goesOn: true });
      call.terminal.note(`Finished an interrupted renewal: ${this.#path} is the key of ${chain} again`);
    }
    this.discard();
  }

  #read(): Promise<PrivateKey> {
    return readPrivateKey(this.#call, this.#waiting, '');
  }
}
