import { optionNumbers } from '../../coap-message/message.js';
import { isUnder } from '../../fetch/uri.js';
import { assertCallback, checkFlag } from '../../support/arguments.js';
import { BlockwiseServer } from '../blockwise/server.js';
import { AddressVerifier } from '../echo.js';
import type { RequestLayer } from '../exchange.js';
import type { CoapStats, ShedEvent } from '../meter.js';
import { parsePath, textOptions } from '../path.js';
import { type CoapTransportOptions, resolveSettings } from '../settings.js';
import type { LoadOptions } from './admission.js';
import { type CoapHandler, type HandlerOptions, HandlerRunner } from './handler.js';
import {
  type CloseOptions,
  Listener,
  type ListeningAddress,
  type ListenOptions,
  type NodeCoapServer,
} from './listener.js';

/** The options of `createPlainServer`. */
export interface PlainServerOptions extends CoapTransportOptions, HandlerOptions, LoadOptions {
  /** Answers every request. */
  readonly handler: CoapHandler;
  /**
   * Makes each client prove its address with Echo (RFC 9175) before it is served, so that forged requests cannot aim
   * large responses at others. Clients without Echo then get only 4.01. Default false.
   */
  readonly verifyAddresses?: boolean;
  /** Hears of what is refused or dropped to stay within the limits. */
  readonly onEvent?: (event: ShedEvent) => void;
}

/** A CoAP server without security, for what anyone may read. */
export interface PlainServer {
  /** Opens a socket. Call it again to listen on several. */
  listen(options?: ListenOptions): Promise<ListeningAddress>;
  /** Takes over the requests for `path` and below on a node-coap server, which keeps all others. */
  mount(server: NodeCoapServer, path: string): void;
  /** What the server holds now, and what it has shed so far. */
  stats(): CoapStats;
  /** Lets requests in progress finish, ends observations, closes its sockets and leaves node-coap servers. */
  close(options?: CloseOptions): Promise<void>;
}

/** Makes a CoAP server that neither authenticates nor encrypts. For that, use `createServer`. */
export function createPlainServer(options: PlainServerOptions): PlainServer {
  if (typeof options?.handler !== 'function') throw new TypeError('handler must be a function');
  const { handler } = options;
  const verifyAddresses = checkFlag(options.verifyAddresses, 'verifyAddresses');
  assertCallback(options.onEvent, 'onEvent');
  const settings = resolveSettings(options, options.onEvent);
  const runner = new HandlerRunner(options);
  const blockwise = new BlockwiseServer(settings);
  const verifier = verifyAddresses ? new AddressVerifier(settings) : undefined;

  const layer: RequestLayer = async (request, source) =>
    verifier?.challenge(request, source) ??
    blockwise.respond(request, source, (whole) => runner.run(handler, whole, source, {}));
  const listener = new Listener(settings, layer, runner.report, options);

  return {
    listen: (where) => listener.listen(where),
    mount(server, path) {
      const prefix = parsePath(path, 'path');
      listener.mount(server, (request) => isUnder(textOptions(request, optionNumbers.uriPath), prefix));
    },
    stats: () => settings.meter.stats(),
    async close(how) {
      await listener.close(how);
      blockwise.clear();
      verifier?.clear();
    },
  };
}
