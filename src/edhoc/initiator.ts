import { partsLength } from '../cbor/index.js';
import { noBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { type Credential, credentialsOf, offersFor, unfitError } from './credential.js';
import { checkCriticalEad, decodeEad, type EadItem } from './ead.js';
import { listSuites } from './errors.js';
import { eadFrom, Handshake, type Setup, type Suspension } from './handshake.js';
import { identifierPart } from './identifiers.js';
import { decodePlaintext } from './messages.js';
import {
  checkEadSource,
  checkIntegers,
  checkOptions,
  chooseConnectionId,
  type InitiatorOptions,
  type ResponderOptions,
} from './options.js';
import { optionsReader } from './own-options.js';
import { EdhocSession } from './session.js';
import {
  COORDINATE_LENGTH,
  type EdhocMethod,
  type EdhocSuite,
  listIds,
  METHODS,
  type Method,
  rowOf,
  rowsOf,
  SUITES,
  type Suite,
} from './suites.js';
import { checkTrust } from './trust.js';
import { encodeSuites, malformed, scan } from './wire.js';

/** What the Initiator has once the Responder has passed. */
export interface InitiatorResult {
  /** To send. To retransmit, send these bytes again. */
  readonly message3: Uint8Array;
  /** Do not store its keys until message_4 or a protected message shows that the Responder has them too. */
  readonly session: EdhocSession;
  /** EAD_2, verified. */
  readonly ead: readonly EadItem[];
}

/** What message_4 brings, besides the proof that the Responder has the session's keys. */
export interface Confirmation {
  /** EAD_4, verified. */
  readonly ead: readonly EadItem[];
}

/** The Initiator's side of a handshake, after message_1. Each step works once. */
export class Initiator {
  /** Tells it from a `Responder`. */
  readonly role = 'initiator';
  /** To send. */
  readonly message1: Uint8Array;
  /** The method in message_1. */
  readonly method: EdhocMethod;
  /** The selected cipher suite. */
  readonly suite: EdhocSuite;
  /** C_I. */
  readonly connectionId: Uint8Array;
  readonly #handshake: Handshake;
  readonly #setup: Setup<InitiatorOptions>;
  readonly #connectionId: Uint8Array;
  #peerConnectionId: Uint8Array | undefined;
  #unconfirmed: EdhocSession | undefined;

  /** @internal */
  constructor(
    handshake: Handshake,
    setup: Setup<InitiatorOptions>,
    message1: Uint8Array,
    connectionId: Uint8Array,
    peerId?: Uint8Array,
  ) {
    this.#peerConnectionId = peerId;
    this.message1 = message1;
    this.method = setup.method.id;
    this.suite = setup.offer.suite.id;
    this.connectionId = connectionId.slice();
    this.#connectionId = connectionId;
    this.#handshake = handshake;
    this.#setup = setup;
  }

  /** C_R, as soon as message_2 is decrypted. It stays when `finish` then fails, to address the error message with. */
  get peerConnectionId(): Uint8Array | undefined {
    return this.#peerConnectionId?.slice();
  }

  /**
   * Authenticates the Responder by message_2, and only then reveals our own identity in message_3.
   * An error message in place of message_2 rejects with an `EdhocPeerError`.
   */
  async finish(message2: Uint8Array): Promise<InitiatorResult> {
    this.#handshake.accept(2, message2);
    return this.#handshake.run(() => this.#answer(message2), this.#setup.options.message4 ? 4 : undefined);
  }

  /** Checks message_4, which needs the `message4` option. A failure destroys the session. */
  async confirm(message4: Uint8Array): Promise<Confirmation> {
    const { options, limits } = this.#setup;
    if (!options.message4) throw new TypeError('confirm needs the option message4: true');
    this.#handshake.accept(4, message4);
    return this.#handshake.run(async () => {
      const session = this.#unconfirmed;
      this.#unconfirmed = undefined;
      try {
        const plaintext = this.#handshake.schedule.crypt('open', 4, this.#handshake.unwrap(4, message4));
        const ead = decodeEad(scan(plaintext, 'PLAINTEXT_4', limits), 'EAD_4', limits);
        checkCriticalEad(ead, options.handledEad, 'EAD_4');
        return { ead };
      } catch (error) {
        session?.destroy();
        throw error;
      }
    });
  }

  /** Gives up the handshake and wipes its secrets, even during a step. A session already given out is left alone. */
  abort(): void {
    this.#handshake.abort();
    this.#unconfirmed = undefined;
  }

  /** @internal */
  suspend(): Suspension {
    const [connectionId, peerConnectionId] = [this.#connectionId, this.#peerConnectionId ?? noBytes()];
    const suspension = this.#handshake.suspend({
      sent: this.message1,
      connectionId,
      peerConnectionId,
      peerX: noBytes(),
    });
    this.#unconfirmed = undefined;
    return suspension;
  }

  async #answer(message2: Uint8Array): Promise<InitiatorResult> {
    const handshake = this.#handshake;
    const { schedule } = handshake;
    const { options, limits } = this.#setup;
    const content = handshake.unwrap(2, message2);
    const length = COORDINATE_LENGTH[schedule.suite.curve];
    if (content.length <= length)
      throw malformed(`message_2 is too short for a G_Y of ${length} bytes and a ciphertext`);
    const gY = content.slice(0, length);
    const peerEphemeral = schedule.agree('G_Y', gY);
    const plaintext = decodePlaintext(2, schedule.applyKeystream(content.subarray(length)), limits, (connectionId) => {
      this.#peerConnectionId = connectionId;
    });
    const peerConnectionId = this.#peerConnectionId ?? noBytes();
    const verified = await handshake.authenticatePeer(plaintext, gY);

    const ead3 = await eadFrom(options.ead3, verified, 'ead3');
    const message3 = handshake.encode(3, [[await handshake.authenticateSelf(noBytes(), ead3, peerEphemeral)]]);
    schedule.kdf.record?.('message_3', message3);
    const [method, connectionId] = [this.#setup.method.id, this.#connectionId];
    const session = new EdhocSession(
      { role: 'initiator', method, peer: verified.peer, connectionId, peerConnectionId },
      schedule,
    );
    if (options.message4) this.#unconfirmed = session;
    return { message3, session, ead: verified.ead };
  }
}

/** The first identity decides how we authenticate, and the Responder is taken to do the same if `allowed` lets it. */
function defaultMethod(
  credentials: readonly Credential[],
  suites: readonly Suite[],
  allowed: readonly Method[],
): Method {
  for (const credential of credentials) {
    for (const proof of credential.proofs) {
      if (offersFor([credential], suites, proof).length === 0) continue;
      const fitting = allowed.filter(({ initiator }) => initiator === proof);
      const method = fitting.find(({ responder }) => responder === proof) ?? fitting[0];
      if (method !== undefined) return method;
    }
  }
  const methods = allowed === METHODS ? '' : `the methods ${listIds(allowed)} with `;
  throw unfitError(credentials, `${methods}the cipher suites ${listIds(suites)}`);
}

/** A Responder's `methods` is a demand too, where one object configures both roles. */
export type InitiatorPlanOptions = InitiatorOptions & Pick<ResponderOptions, 'methods'>;

/** Selects the method and suite, and gives SUITES_I (RFC 9528 5.2.2). */
export function planInitiator(options: InitiatorPlanOptions): Setup<InitiatorOptions> & { readonly suitesI: number[] } {
  checkOptions(options);
  checkIntegers(options.peerSuites, 'peerSuites');
  checkEadSource(options.ead1, 'ead1');
  checkEadSource(options.ead3, 'ead3');
  const limits = checkTrust(options);
  const credentials = credentialsOf(options, limits);
  const suites = rowsOf(SUITES, options.suites, 'suites');
  const method =
    options.method === undefined
      ? defaultMethod(credentials, suites, rowsOf(METHODS, options.methods, 'methods'))
      : rowOf(METHODS, options.method, 'method');
  const offers = offersFor(credentials, suites, method.initiator);
  if (offers.length === 0)
    throw unfitError(credentials, `method ${method.id} with the cipher suites ${listIds(suites)}`);

  const { peerSuites } = options;
  const ids = offers.map(({ suite }) => suite.id);
  const selected = peerSuites === undefined ? 0 : ids.findIndex((id) => peerSuites.includes(id));
  const offer = offers[selected];
  if (offer === undefined) {
    const lists = `we support ${listSuites(ids)}, and the Responder ${listSuites(peerSuites ?? [])}`;
    throw new CoseC509Error('edhoc-suite-unsupported', `No cipher suite is common: ${lists}`);
  }
  // Every suite that we prefer to the selected one is listed, so that the Responder can see a downgrade.
  return { role: 'initiator', method, offer, credentials, options, limits, suitesI: ids.slice(0, selected + 1) };
}

const readOptions = optionsReader('initiate');

/**
 * Starts a handshake as the Initiator, with a fresh ephemeral key.
 *
 * @example
 * ```js
 * const initiator = await initiate({ identity, trust, name: { subject: 'CN=gateway,O=Example' } });
 * const responder = await respond(initiator.message1, { identity: gateway, trust });
 * const { message3, session } = await initiator.finish(responder.message2);
 * console.log(session.peer.certificate.subject); // CN=gateway,O=Example
 * ```
 * @throws {CoseC509Error} If `identity` cannot serve the method and suites. The peer's faults come from `finish`.
 * @throws {TypeError} If an option is missing, of the wrong type, or a misspelt demand.
 */
export async function initiate(options: InitiatorOptions): Promise<Initiator> {
  const setup = planInitiator(readOptions(options));
  const handshake = new Handshake(setup);
  return handshake.run(async () => {
    const { schedule } = handshake;
    const connectionId = await chooseConnectionId(setup.options, undefined);
    const { role, method, suite, gX } = handshake.info(noBytes());
    const ead1 = await eadFrom(setup.options.ead1, { role, method, suite, gX }, 'ead1');
    const fields = [method, encodeSuites(setup.suitesI), [schedule.ephemeralX], identifierPart(connectionId)];
    const message1 = handshake.encode(1, [...fields, handshake.pad(ead1, partsLength(fields))]);
    schedule.start(message1);
    return new Initiator(handshake, setup, message1, connectionId);
  }, 2);
}
