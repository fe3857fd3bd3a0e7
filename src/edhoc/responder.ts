import { encodeParts } from '../cbor/index.js';
import { assertBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { type Credential, credentialsOf, type Offer, offersFor, unfitError } from './credential.js';
import { checkCriticalEad, type EadItem } from './ead.js';
import { listSuites, WrongSuiteError } from './errors.js';
import { eadFrom, Handshake, type Setup, type Suspension } from './handshake.js';
import { identifierPart } from './identifiers.js';
import { decodeMessage1, decodePlaintext, type Message1 } from './messages.js';
import {
  checkEadSource,
  checkOptions,
  chooseConnectionId,
  type InitiatorOptions,
  type ResponderOptions,
  type UnverifiedMessage,
} from './options.js';
import { optionsReader } from './own-options.js';
import { EdhocSession } from './session.js';
import { type EdhocMethod, type EdhocSuite, listIds, METHODS, type Method, rowOf, rowsOf, SUITES } from './suites.js';
import { checkTrust } from './trust.js';

/** What the Responder has once the Initiator has passed. */
export interface ResponderResult {
  /** The finished session. */
  readonly session: EdhocSession;
  /** EAD_3, verified. */
  readonly ead: readonly EadItem[];
  /** To send, with the `message4` option. */
  readonly message4: Uint8Array | undefined;
}

/** What message_1 and message_2 have settled. */
type Exchange = Pick<Message1, 'gX'> & Pick<Responder, 'connectionId' | 'peerConnectionId'>;

/** The Responder's side of a handshake, after message_2. Its step works once. */
export class Responder {
  /** Tells it from an `Initiator`. */
  readonly role = 'responder';
  /** To send. To retransmit, send these bytes again. */
  readonly message2: Uint8Array;
  /** The method in message_1. */
  readonly method: EdhocMethod;
  /** The selected cipher suite. */
  readonly suite: EdhocSuite;
  /** C_R. */
  readonly connectionId: Uint8Array;
  /** C_I. */
  readonly peerConnectionId: Uint8Array;
  readonly #handshake: Handshake;
  readonly #setup: Setup<ResponderOptions>;
  readonly #exchange: Exchange;

  /** @internal */
  constructor(handshake: Handshake, setup: Setup<ResponderOptions>, message2: Uint8Array, exchange: Exchange) {
    this.message2 = message2;
    this.method = setup.method.id;
    this.suite = setup.offer.suite.id;
    this.connectionId = exchange.connectionId.slice();
    this.peerConnectionId = exchange.peerConnectionId.slice();
    this.#handshake = handshake;
    this.#setup = setup;
    this.#exchange = exchange;
  }

  /** Authenticates the Initiator by message_3. An error message in its place rejects with an `EdhocPeerError`. */
  async finish(message3: Uint8Array): Promise<ResponderResult> {
    this.#handshake.accept(3, message3);
    return this.#handshake.run(() => this.#answer(message3));
  }

  /** @internal Throws as `finish` would, unless the Initiator wrote the message. The handshake goes on (RFC 9528 9.7). */
  screen(message3: Uint8Array): void {
    this.#handshake.schedule.crypt('open', 3, this.#handshake.unwrap(3, message3)).fill(0);
  }

  /** Gives up the handshake and wipes its secrets, even during a step. A session already given out is left alone. */
  abort(): void {
    this.#handshake.abort();
  }

  /** @internal */
  suspend(): Suspension {
    const { gX, connectionId, peerConnectionId } = this.#exchange;
    return this.#handshake.suspend({ sent: this.message2, connectionId, peerConnectionId, peerX: gX });
  }

  async #answer(message3: Uint8Array): Promise<ResponderResult> {
    const { schedule } = this.#handshake;
    const { method, options, limits } = this.#setup;
    const { gX, connectionId, peerConnectionId } = this.#exchange;
    const plaintext = schedule.crypt('open', 3, this.#handshake.unwrap(3, message3));
    const verified = await this.#handshake.authenticatePeer(decodePlaintext(3, plaintext, limits), gX);

    let message4: Uint8Array | undefined;
    if (options.message4) {
      const ead4 = this.#handshake.pad(await eadFrom(options.ead4, verified, 'ead4'), 0);
      message4 = this.#handshake.encode(4, [[schedule.crypt('seal', 4, ead4)]]);
      schedule.kdf.record?.('PLAINTEXT_4', ead4);
      schedule.kdf.record?.('message_4', message4);
    }
    const session = new EdhocSession(
      { role: 'responder', method: method.id, peer: verified.peer, connectionId, peerConnectionId },
      schedule,
    );
    return { session, ead: verified.ead, message4 };
  }
}

/** A method that we accept, with the suites in which we can serve it. */
interface Service {
  readonly method: Method;
  readonly offers: readonly Offer[];
}

function servicesOf(credentials: readonly Credential[], options: ResponderOptions & InitiatorOptions): Service[] {
  // An Initiator's `method` is a demand too, where one object configures both roles.
  const isSingle = options.methods === undefined && options.method !== undefined;
  const methods = isSingle ? [rowOf(METHODS, options.method, 'method')] : rowsOf(METHODS, options.methods, 'methods');
  const suites = rowsOf(SUITES, options.suites, 'suites');
  const services = methods
    .map((method) => ({ method, offers: offersFor(credentials, suites, method.responder) }))
    .filter(({ offers }) => offers.length > 0);
  if (services.length > 0) return services;
  throw unfitError(credentials, `the methods ${listIds(methods)} with the cipher suites ${listIds(suites)}`);
}

/** Checks a Responder's options, and gives what they let it serve. */
export function planResponder(
  options: ResponderOptions,
): Pick<Setup, 'credentials' | 'limits'> & { readonly services: readonly Service[] } {
  checkOptions(options);
  checkEadSource(options.ead2, 'ead2');
  checkEadSource(options.ead4, 'ead4');
  if (options.ead4 !== undefined && !options.message4) throw new TypeError('ead4 needs the option message4: true');
  const limits = checkTrust(options);
  const credentials = credentialsOf(options, limits);
  return { credentials, limits, services: servicesOf(credentials, options) };
}

/** RFC 9528 5.2.3 and 6.3. */
function negotiate(received: Message1, services: readonly Service[]): Pick<Setup, 'method' | 'offer'> {
  const service = services.find(({ method }) => method.id === received.method);
  if (service === undefined) {
    const accepted = listIds(services.map(({ method }) => method));
    const message = `The Initiator asks for method ${received.method}, and we can serve ${accepted}`;
    throw new CoseC509Error('edhoc-method-unsupported', message);
  }
  const supported: readonly number[] = service.offers.map(({ suite }) => suite.id);
  const first = received.suites.findIndex((id) => supported.includes(id));
  const offer = service.offers.find(({ suite }) => suite.id === received.suites[first]);
  if (offer !== undefined && first === received.suites.length - 1) return { method: service.method, offer };
  const selected = `The Initiator selected cipher suite ${received.suites.at(-1)}`;
  const reason = offer ? `but prefers ${offer.suite.id}, which we support` : `and we support ${listSuites(supported)}`;
  throw new WrongSuiteError(`${selected}, ${reason}`, supported);
}

const readOptions = optionsReader('respond');

/**
 * Answers a message_1 as the Responder, with a fresh ephemeral key. Its sender is not authenticated yet.
 *
 * @example
 * ```js
 * const initiator = await initiate({ identity, trust });
 * const responder = await respond(initiator.message1, { identity: gateway, trust });
 * const { message3 } = await initiator.finish(responder.message2);
 * const { session } = await responder.finish(message3);
 * console.log(session.peer.certificate.subject); // CN=sensor 7,O=Example
 * ```
 * @throws {CoseC509Error} `edhoc-malformed`, `edhoc-method-unsupported`, `edhoc-suite-unsupported` or
 *   `edhoc-ead-unhandled`. `errorMessageFor` gives the answer to send.
 * @throws {TypeError} If an option is missing, of the wrong type, or a misspelt demand.
 */
export async function respond(message1: Uint8Array, options: ResponderOptions): Promise<Responder> {
  assertBytes(message1, 'message1');
  const own = readOptions(options);
  const { credentials, limits, services } = planResponder(own);
  const received = decodeMessage1(message1, limits);
  const { method, offer } = negotiate(received, services);
  checkCriticalEad(received.ead, own.handledEad, 'EAD_1');

  const setup = { role: 'responder', method, offer, credentials, options: own, limits } as const;
  const handshake = new Handshake(setup);
  return handshake.run(async () => {
    const { schedule } = handshake;
    schedule.start(message1);
    const peerEphemeral = schedule.agree('G_X', received.gX);
    if (method.initiator === 'signature') schedule.destroyEphemeralKey();

    const { gX, connectionId: peerConnectionId } = received;
    const unverified: UnverifiedMessage = {
      verified: false,
      number: 1,
      unverifiedEad: received.ead,
      unverifiedIdCred: undefined,
      ...handshake.info(gX),
    };
    await handshake.inspect(unverified);
    const ead2 = await eadFrom(own.ead2, unverified, 'ead2');
    const connectionId = await chooseConnectionId(own, peerConnectionId);
    const prefix = encodeParts([identifierPart(connectionId)]);
    const message2 = handshake.encode(2, [
      [schedule.ephemeralX, await handshake.authenticateSelf(prefix, ead2, peerEphemeral)],
    ]);
    schedule.kdf.record?.('message_2', message2);
    return new Responder(handshake, setup, message2, { gX, connectionId, peerConnectionId });
  }, 3);
}
