import type { CoapAddress } from '../coap/exchange.js';
import type { EstEvent } from '../est/server/options.js';
import type { GatewayEvent } from '../gateway/events.js';
import type { GatewayPeer } from '../gateway/peer.js';
import { CoseC509Error } from '../support/errors.js';
import { escapeText } from '../support/text.js';
import { reasonOf } from './config/place.js';
import { encodeTarget } from './http/targets.js';

const LEVELS = ['debug', 'info', 'warn', 'error'] as const;
export type Level = (typeof LEVELS)[number];

/** Where the lines go. */
export interface LogOutput {
  write(text: string): unknown;
  /** Bytes that wait for a slow reader. */
  readonly writableLength?: number;
}

type Members = Readonly<Record<string, string | number | boolean | undefined>>;

/** Milliseconds for which lines are gathered, since one write costs as much as a request's cryptography. */
const FLUSH_INTERVAL = 50;
/** Beyond this, lines are dropped rather than held for a reader that has stopped. */
const BACKLOG_BYTES = 8 * 1024 * 1024;
/** Lines a second of each kind that a stranger can cause. */
const FLOOD_LINES = 50;
const PATH_CHARACTERS = 512;

export const aboutError = (error: unknown): Members =>
  error === undefined
    ? {}
    : { error: error instanceof CoseC509Error ? error.code : 'internal', message: reasonOf(error) };

/** A CCS's subject must not pass for one that a CA vouches for. */
export const aboutPeer = (peer: GatewayPeer | undefined): Members =>
  peer === undefined
    ? {}
    : peer.ccs
      ? { id: peer.id, ccsSubject: peer.subject }
      : { id: peer.id, subject: peer.subject };

export const addressOf = ({ address, port }: CoapAddress): string =>
  address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`;

/** Never the query, which may hold readings or secrets. */
const pathOf = (path: readonly string[]): string => encodeTarget(path, []).slice(0, PATH_CHARACTERS) || '/';
const lineOf = (entry: Members): string => `${escapeText(JSON.stringify(entry))}\n`;
const rounded = (milliseconds: number): number => Math.round(milliseconds * 10) / 10;

/** JSON lines. They hold no payload, key or token. */
export class Log {
  level: Level = 'info';
  /** Lines that were left out, for a flood or a slow reader. */
  dropped = 0;
  readonly #output: LogOutput;
  readonly #floods = new Map<string, { second: number; lines: number }>();
  readonly #pending: Members[] = [];
  #now = { milliseconds: 0, text: '' };

  constructor(output: LogOutput) {
    this.#output = output;
  }

  write(level: Level, event: string, members: Members = {}): void {
    if (!this.#wants(level)) return;
    if ((this.#output.writableLength ?? 0) > BACKLOG_BYTES) {
      this.dropped++;
      return;
    }
    const milliseconds = Date.now();
    if (milliseconds !== this.#now.milliseconds)
      this.#now = { milliseconds, text: new Date(milliseconds).toISOString() };
    if (this.#pending.length === 0) setTimeout(() => this.flush(), FLUSH_INTERVAL);
    this.#pending.push({ time: this.#now.text, level, event, ...members });
  }

  /** For what can come in floods. The metrics still count all of it. */
  sample(level: Level, event: string, members: Members): void {
    if (!this.#wants(level)) return;
    const second = Math.floor(performance.now() / 1000);
    const flood = this.#floods.get(event);
    if (flood?.second !== second) this.#floods.set(event, { second, lines: 1 });
    else if (++flood.lines > FLOOD_LINES) {
      this.dropped++;
      return;
    }
    this.write(level, event, members);
  }

  flush(): void {
    const entries = this.#pending.splice(0);
    try {
      if (entries.length > 0) this.#output.write(entries.map(lineOf).join(''));
    } catch {
      // A full disk must not stop the fleet.
      this.dropped += entries.length;
    }
  }

  gateway(event: GatewayEvent<GatewayPeer>): void {
    if (event.type === 'response') {
      if (!this.#wants('info')) return;
      const { peer, remote, method, path, code, duration } = event;
      const members = { method, path: pathOf(path), code, ms: rounded(duration), remote: addressOf(remote) };
      if (peer === undefined) this.sample('info', 'public-request', members);
      else this.write('info', 'request', Object.assign(members, aboutPeer(peer)));
      return;
    }
    const members = {
      ...aboutPeer('peer' in event ? event.peer : undefined),
      remote: 'remote' in event && event.remote !== undefined ? addressOf(event.remote) : undefined,
      reason: 'reason' in event ? event.reason : undefined,
      ms: 'duration' in event ? rounded(event.duration) : undefined,
      ...aboutError('error' in event ? event.error : undefined),
    };
    const { type } = event;
    if (type === 'handshake') this.write('info', type, members);
    else if (type === 'call') {
      this.write('info', type, { method: event.method, path: pathOf(event.path), code: event.code, ...members });
    } else if (type === 'identity') {
      const { state, certificate } = event;
      const about = { state, subject: certificate.subject, notAfter: certificate.notAfter?.toISOString() };
      this.write(state === 'expiring' ? 'warn' : 'error', type, about);
    } else if (type === 'shed') this.sample('warn', type, { resource: event.resource, id: event.device, ...members });
    else this.sample(type === 'challenge' || type === 'handshake-dropped' ? 'debug' : 'warn', type, members);
  }

  enrolment(event: EstEvent): void {
    const members = { operation: event.operation, ...aboutPeer(event.peer) };
    if (event.type === 'refused') {
      this.sample('warn', 'issuance-refused', { ...members, code: event.code, ...aboutError(event.error) });
    } else {
      this.write('info', 'issued', {
        ...members,
        serial: event.certificate.serialNumber.toString(16),
        repeated: event.repeated,
      });
    }
  }

  #wants(level: Level): boolean {
    return LEVELS.indexOf(level) >= LEVELS.indexOf(this.level);
  }
}
