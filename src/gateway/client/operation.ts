import type { CoapResponse, Protection } from '../../coap/client/client.js';
import { answerEcho } from '../../coap/echo.js';
import type { Call, Exchange, Reply } from '../../coap/exchange.js';
import type { Settings } from '../../coap/settings.js';
import { readBlock } from '../../coap-message/block.js';
import { type CoapMessage, getUintOption, optionNumbers, uintOption, withOptions } from '../../coap-message/message.js';
import type { ParsedUri } from '../../fetch/uri.js';
import { withDeadline } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import type { GatewayPeer } from '../peer.js';
import { Interruption } from './connection.js';
import type { Connected, Connector } from './connector.js';
import { Renewals } from './renewals.js';

/** The first context may be lost, and the combined request of the second refused. */
const ATTEMPTS = 3;
const REGISTER = 0;
const DEREGISTER = 1;

interface Route {
  readonly outer: Exchange;
  readonly server: ParsedUri;
}

/** One call of `request` or `observe`, over as many blocks and contexts as it takes. */
export class Operation {
  readonly #connector: Connector;
  readonly #settings: Settings;
  readonly #repeatable: boolean;
  /** Where the latest response came from. */
  #answered: Connected | undefined;
  /** Set once an observation has been accepted. */
  #renewals: Renewals | undefined;

  constructor(connector: Connector, settings: Settings, repeatable: boolean) {
    this.#connector = connector;
    this.#settings = settings;
    this.#repeatable = repeatable;
  }

  readonly protect: Protection = (outer, server) => (request, call) =>
    getUintOption(request, optionNumbers.observe) === REGISTER
      ? this.#register(request, call, { outer, server })
      : this.#send(request, call, { outer, server });

  withPeer(response: CoapResponse): CoapResponse & { readonly peer: GatewayPeer } {
    if (this.#answered === undefined) throw new CoseC509Error('response-unprotected', 'the response has no context');
    return { ...response, peer: this.#answered.peer.view() };
  }

  async #register(request: CoapMessage, call: Call, route: Route): Promise<Reply> {
    const send = (call: Call): Promise<Reply> => this.#send(request, call, route);
    if (this.#renewals !== undefined) await this.#leaveOldIdentity(request, call, route);
    const reply = await (this.#renewals?.register(send, call) ?? send(call));
    if (reply.notifications === undefined || this.#answered === undefined) return reply;
    this.#renewals ??= new Renewals(this.#settings);
    this.#connector.follow(this.#answered.connection, route.server, call);
    return { ...reply, notifications: this.#renewals.follow(reply.notifications, call) };
  }

  /** To the server, our new certificate may be another device, whose registration replaces none of the old one's. */
  async #leaveOldIdentity(registration: CoapMessage, { signal, token }: Call, { outer, server }: Route): Promise<void> {
    const connection = this.#answered?.connection;
    if (connection === undefined || connection.context.hasEnded || this.#connector.isOfIdentity(connection, server))
      return;
    const request = withOptions(registration, uintOption(optionNumbers.observe, DEREGISTER));
    const cancel = (signal: AbortSignal): Promise<Reply> =>
      connection.send({ request, call: { signal, token }, outer, repeatable: true, isRenewal: false });
    // If this fails, the old registration ends with its context.
    await withDeadline(this.#settings.timing.ackTimeout, signal, cancel).catch(() => {});
  }

  async #send(request: CoapMessage, call: Call, { outer, server }: Route): Promise<Reply> {
    // Nothing is carried out before the last block of a request.
    const block = readBlock(request, optionNumbers.block1);
    const repeatable = this.#repeatable || (typeof block === 'object' && block.more);
    const observe = getUintOption(request, optionNumbers.observe);
    const isRenewal = observe === REGISTER && this.#renewals !== undefined;
    for (let attempt = 1; ; attempt++) {
      const connected = await (observe === DEREGISTER
        ? this.#connector.existing(server, call.signal)
        : this.#connector.connect({ server, outer, signal: call.signal, repeatable }));
      if (connected === undefined) throw new CoseC509Error('oscore-context-unknown', 'the context has ended');
      this.#checkContinuation(request, connected);
      const { connection } = connected;
      const exchange: Exchange = (request, call) => connection.send({ request, call, outer, repeatable, isRenewal });
      try {
        const reply = await answerEcho(exchange, connection.echo)(request, call);
        this.#answered = connected;
        return reply;
      } catch (thrown) {
        if (!(thrown instanceof Interruption)) throw thrown;
        const { error, wasSent } = thrown;
        if (wasSent && !repeatable) throw notRepeated(error);
        if (attempt === ATTEMPTS) throw error;
      }
    }
  }

  /** The rest of a response must come from the same server, and asking for it must not run the request again. */
  #checkContinuation(request: CoapMessage, { connection, peer }: Connected): void {
    const before = this.#answered;
    if (before === undefined || before.connection === connection) return;
    const block = readBlock(request, optionNumbers.block2);
    if (typeof block !== 'object' || block.num === 0) return;
    if (this.#repeatable && before.peer.encoded === peer.encoded) return;
    throw new CoseC509Error('transfer-failed', 'the context ended between two blocks of the response');
  }
}

function notRepeated(cause: CoseC509Error): CoseC509Error {
  const reason = 'Nothing proves that the request was not carried out, so it is not sent again (see repeatable)';
  return new CoseC509Error(cause.code, `${cause.message}. ${reason}`, { cause });
}
