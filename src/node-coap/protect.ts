import type { Server as App } from 'coap';
import { checkCriticalOptions } from '../coap/options.js';
import { type CoapHandler, SERVES } from '../coap/server/handler.js';
import { seize } from '../coap/server/node-coap.js';
import { optionNumbers } from '../coap-message/message.js';
import { gatewayOptionNames, type WithAnyIdentity, type WithCcs } from '../gateway/options.js';
import type { CoapPeer, GatewayPeer } from '../gateway/peer.js';
import { createServer, type Server, type ServerOptions } from '../gateway/server/server.js';
import { assertCallback } from '../support/arguments.js';
import { Listeners } from './listeners.js';
import { flatten } from './messages.js';
import { publicPathTest } from './public-paths.js';

declare module 'coap' {
  interface IncomingMessage {
    /** Who sent it, under `protect` or `createAgent`. A request for one of `publicPaths` may have none. */
    peer?: GatewayPeer | undefined;
  }
}

/** The options of `protect`: those of `createServer`, with the application's listeners for a handler. */
export interface ProtectOptions<Peer = CoapPeer> extends Omit<ServerOptions<Peer>, 'handler'> {
  /** The exact paths, such as `'/time'`, at which the listeners also get requests without OSCORE. Default: none. */
  readonly publicPaths?: readonly string[] | undefined;
}

/** The options of `protect` with `trustedCcs`, whose peers may have no certificate. */
export type CcsProtectOptions = WithCcs<ProtectOptions<GatewayPeer>>;

/** node-coap leaves these to its listeners. */
const CONDITIONS = [optionNumbers.ifMatch, optionNumbers.ifNoneMatch];

const checkNames = gatewayOptionNames('protect', {
  verifyAddresses: ['requireEcho'],
  rateLimit: [],
  enrolment: ['enrollment'],
  publicPaths: [],
});

/**
 * Puts EDHOC and OSCORE in front of a node-coap server, before or after its `listen`. Its listeners get decrypted
 * requests with `req.peer`, and no others but those for `publicPaths`. Gives the gateway that does this.
 */
export function protect(
  app: App,
  options: WithAnyIdentity<ProtectOptions> & { readonly trustedCcs?: undefined },
): Server;
/** The same for peers that are among `trustedCcs`, or lead to `trust`. */
export function protect(app: App, options: CcsProtectOptions): Server<GatewayPeer>;
export function protect(
  app: App,
  options: CcsProtectOptions | WithAnyIdentity<ProtectOptions>,
): Server | Server<GatewayPeer> {
  // First, so that a mistake in the options leaves the application shut, not open.
  const socket = seize(app);
  checkNames(options);
  // Without `trustedCcs`, no hook is ever shown a peer that has no certificate.
  const { publicPaths, publicHandler, criticalOptions, ...given } = flatten(options as CcsProtectOptions);
  if (Reflect.get(given, 'handler') !== undefined) {
    throw new TypeError("protect has no option handler: the server's own listeners answer");
  }
  assertCallback(publicHandler, 'publicHandler');
  const isPublic = publicPathTest(publicPaths);
  const listeners = new Listeners(app);
  const answerPublic: CoapHandler = (request) =>
    isPublic(request) ? listeners.answer(request, undefined) : publicHandler?.(request);

  const gateway = createServer({
    ...given,
    criticalOptions: [...CONDITIONS, ...checkCriticalOptions(criticalOptions)],
    handler: (request) => listeners.answer(request, request.peer),
    publicHandler: publicHandler ? answerPublic : Object.assign(answerPublic, { [SERVES]: isPublic }),
  });
  gateway.mount(socket);
  app.on('close', () => listeners.endObservations());
  return gateway;
}
