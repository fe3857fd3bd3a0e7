import { BlockwiseServer } from '../../coap/blockwise/server.js';
import type { Requester } from '../../coap/client/requester.js';
import type { Host } from '../../coap/client/transport.js';
import { isProtected, type RequestLayer, type Source, statusReply } from '../../coap/exchange.js';
import { Admission, type LoadOptions } from '../../coap/server/admission.js';
import { Dispatcher, type ServerCore } from '../../coap/server/dispatcher.js';
import { type CoapHandler, type HandlerOptions, HandlerRunner } from '../../coap/server/handler.js';
import type { Link } from '../../coap/udp/endpoint.js';
import { type CoapMessage, codes } from '../../coap-message/message.js';
import type { ParsedUri } from '../../fetch/uri.js';
import { assertCallback } from '../../support/arguments.js';
import type { GatewayPeer } from '../peer.js';
import type { PeerContext } from '../peers/context.js';
import { Locator } from '../server/locator.js';
import { OscoreServer } from '../server/oscore.js';
import type { ServerParts } from '../server/parts.js';
import { responseLog } from '../server/responses.js';
import type { AuthenticatedRequest } from '../server/server.js';
import { Outcomes } from '../server/stats.js';
import type { Connector } from './connector.js';
import type { Contacts } from './contacts.js';

type ClientParts = Pick<ServerParts, 'contexts' | 'judge' | 'settings' | 'emit'>;

/** Serves the requests that a client's servers send it, on the sockets that it has reached them from. */
export class Answering implements Host {
  readonly holdsProcess: boolean;
  readonly #contacts: Contacts;
  readonly #connector: Connector;
  readonly #core: ServerCore;
  readonly #oscore: OscoreServer;
  readonly #outerBlocks: BlockwiseServer;
  readonly #dispatchers = new Map<Requester, Dispatcher>();
  #links = 0;

  constructor(
    handler: CoapHandler<AuthenticatedRequest<GatewayPeer>>,
    options: HandlerOptions & LoadOptions & { readonly keepAlive?: number | undefined },
    own: ClientParts,
    contacts: Contacts,
    connector: Connector,
  ) {
    assertCallback(handler, 'handler');
    const { settings } = own;
    const runner = new HandlerRunner(options);
    const { report } = runner;
    const locator = new Locator(own.contexts.store, undefined, report);
    const parts = { ...own, report, locator, outcomes: new Outcomes() };
    const logged = responseLog(parts);
    // A handler alone may come from an object that also configures a server, in a program that means to end.
    this.holdsProcess = options.keepAlive !== undefined;
    this.#contacts = contacts;
    this.#connector = connector;
    this.#oscore = new OscoreServer(parts, (request, source, peer) =>
      logged(request, source, peer, () => runner.run(handler, request, source, { peer })),
    );
    const maxRequestBytes = settings.limits.oscoreMessageBytes;
    this.#outerBlocks = new BlockwiseServer(settings, { maxRequestBytes, throttles: false });
    this.#core = { settings, layer: this.#route, onError: report, admission: new Admission(settings, options, report) };
  }

  attach(link: Link): Requester {
    const dispatcher = new Dispatcher(link, this.#links++, this.#core);
    this.#dispatchers.set(dispatcher.requester, dispatcher);
    return dispatcher.requester;
  }

  detach(requester: Requester): void {
    void this.#dispatchers.get(requester)?.close(0);
    this.#dispatchers.delete(requester);
  }

  resolved(server: ParsedUri, address: string): void {
    this.#contacts.resolved(server, address);
  }

  moved(): void {
    this.#contacts.greetAll();
  }

  close(): void {
    this.#oscore.close();
    this.#outerBlocks.clear();
    this.#core.admission.clear();
  }

  readonly #route: RequestLayer = async (request, source) => {
    // Whoever we have not spoken to gets a Reset, as from a client without a handler.
    if (this.#contacts.at(source.key).length === 0) return undefined;
    if (!isProtected(request)) return statusReply(codes.unauthorized);
    return this.#outerBlocks.respond(request, source, (whole) =>
      this.#oscore.answerUnder(whole, source, () => this.#contextFor(whole, source)),
    );
  };

  /** A client's identifiers are short, and two of its contexts may have the same. So the keys decide. */
  async #contextFor(request: CoapMessage, source: Source): Promise<PeerContext | undefined> {
    for (const { server, contexts } of this.#contacts.at(source.key)) {
      const context = contexts.find((each) => !each.hasEnded && each.oscore.opens(request));
      if (context !== undefined)
        return (await this.#connector.isStillNamed(server, context, source)) ? context : undefined;
    }
    return undefined;
  }
}
