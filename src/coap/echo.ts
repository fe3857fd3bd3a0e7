// The Echo option (RFC 9175 2).
import { createHmac, randomBytes } from 'node:crypto';
import { type CoapMessage, codes, getOption, optionNumbers, withOptions } from '../coap-message/message.js';
import { concatBytes, equalBytes } from '../support/bytes.js';
import { type Exchange, isProtected, type LinkAddress, statusReply } from './exchange.js';
import { PeerCache } from './peer-cache.js';
import type { Settings } from './settings.js';

const MAX_ECHO_BYTES = 40;
const TIME_BYTES = 4;
const MAC_BYTES = 8;

/** What a client keeps for one server and security context. */
export interface EchoMemory {
  /** A value that the server sent ahead of need, for the next request. */
  echo?: Uint8Array | undefined;
}

function echoOf(message: CoapMessage): Uint8Array | undefined {
  const value = getOption(message, optionNumbers.echo);
  return value !== undefined && value.length > 0 && value.length <= MAX_ECHO_BYTES ? value : undefined;
}

/** Whether a response asks for the request again, with its Echo value. The request was not carried out. */
export function isEchoChallenge(response: CoapMessage): boolean {
  return response.code === codes.unauthorized && echoOf(response) !== undefined;
}

/** Repeats a request once if the server challenges it. Wrap it around OSCORE for inner values, under it for outer. */
export function answerEcho(exchange: Exchange, memory: EchoMemory = {}): Exchange {
  const withEcho = (request: CoapMessage, value: Uint8Array | undefined): CoapMessage =>
    value === undefined ? request : withOptions(request, { number: optionNumbers.echo, value });

  return async (request, call) => {
    const { echo } = memory;
    memory.echo = undefined;
    let reply = await exchange(withEcho(request, echo), call);
    if (isEchoChallenge(reply)) {
      // Nothing authenticates a challenge to a protected request, so it may hide the real response.
      if (isProtected(request)) call.onRetransmit?.();
      reply = await exchange(withEcho(request, echoOf(reply)), call);
    }
    memory.echo = echoOf(reply)?.slice() ?? memory.echo;
    return reply;
  };
}

/**
 * Makes clients show that they receive at the address that they send from (RFC 9175 2.4, item 3). A challenge is a
 * time and a MAC (Appendix A, item 2), so nothing is stored for an address until it has answered.
 */
export class AddressVerifier {
  readonly #secret = randomBytes(32);
  /** Hides how long the process has run (RFC 9175 6). */
  readonly #epoch = randomBytes(TIME_BYTES).readUInt32BE();
  readonly #lifetime: number;
  readonly #verified: PeerCache<true>;

  constructor(settings: Settings) {
    this.#lifetime = settings.limits.exchangeLifetime;
    this.#verified = new PeerCache(settings, 'peer-state', 1 / 4);
  }

  hasVerified({ key }: LinkAddress): boolean {
    return this.#verified.get(key) === true;
  }

  /**
   * The 4.01 to answer with, or `undefined` if the sender has proved its address, now or lately. Processes that
   * have one `shared` secret take each other's values, by the system's clock.
   */
  challenge(request: CoapMessage, { key, owner }: LinkAddress, shared?: Uint8Array): CoapMessage | undefined {
    if (this.#verified.get(key)) return undefined;
    const now = shared ? Date.now() : this.#epoch + Math.floor(performance.now());
    const echo = echoOf(request);
    if (echo?.length === TIME_BYTES + MAC_BYTES) {
      // Below zero if another process's clock is ahead.
      const elapsed = now - new DataView(echo.buffer, echo.byteOffset).getUint32(0);
      const age = shared ? elapsed | 0 : elapsed >>> 0;
      if (Math.abs(age) <= this.#lifetime && equalBytes(echo, this.#value(now - age, key, shared))) {
        this.#verified.keep(key, true, owner);
        return undefined;
      }
    }
    return statusReply(codes.unauthorized, undefined, {
      number: optionNumbers.echo,
      value: this.#value(now, key, shared),
    });
  }

  clear(): void {
    this.#verified.clear();
  }

  /** The MAC covers the whole time, so that no value comes back when its four bytes wrap (RFC 9175 5). */
  #value(issued: number, key: string, secret: Uint8Array = this.#secret): Uint8Array {
    const time = Buffer.alloc(TIME_BYTES);
    time.writeUInt32BE(issued >>> 0);
    const mac = createHmac('sha256', secret).update(`${issued} ${key}`).digest();
    return concatBytes([time, mac.subarray(0, MAC_BYTES)]);
  }
}
