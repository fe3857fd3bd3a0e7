export type { CoapProgress } from '../coap/blockwise/client.js';
export type { DatagramExchange, ExchangeCall } from '../coap/client/asking.js';
export {
  type CoapRequestOptions,
  type CoapResponse,
  createPlainClient,
  type PlainClient,
} from '../coap/client/client.js';
export { type CoapFetcherOptions, coapFetcher } from '../coap/client/fetcher.js';
export { describeCode, describeOption } from '../coap/describe.js';
export type { CoapAddress } from '../coap/exchange.js';
export { type ChainHandlerOptions, chainHandler, chainPath } from '../coap/handlers/chains.js';
export { type FolderHandlerOptions, folderHandler } from '../coap/handlers/folder.js';
export type { CoapStats, ShedEvent } from '../coap/meter.js';
export type { HandleOptions } from '../coap/server/answering.js';
export type { CoapHandler, CoapRequest } from '../coap/server/handler.js';
export type { CloseOptions, ListeningAddress, ListenOptions, NodeCoapServer } from '../coap/server/listener.js';
export type { RateLimit } from '../coap/server/rate-limit.js';
export type { CoapResponseInit, RangedBody } from '../coap/server/response.js';
export {
  createPlainServer,
  type PlainServer as PlainCoapServer,
  type PlainServerOptions,
} from '../coap/server/server.js';
export type { BlockSize, CoapTiming, CoapTransportOptions, DatagramEvent } from '../coap/settings.js';
export type { CoapOption } from '../coap-message/message.js';
export type { CoapMethod } from '../coap-message/methods.js';
export type { AllowedUris } from '../fetch/allow.js';
export {
  type CcsClientOptions,
  type Client,
  type ClientOptions,
  createClient,
} from '../gateway/client/client.js';
export type { HookCall } from '../gateway/deadlines.js';
export { type DiscoveryOptions, discoverEdhoc, type EdhocResource } from '../gateway/discovery/discovery.js';
export type { GatewayEvent } from '../gateway/events.js';
export type { GatewayOptions, GatewayUpdate } from '../gateway/options.js';
export type { CcsCoapPeer, CoapPeer, GatewayPeer } from '../gateway/peer.js';
export type { AuthenticatedResponse, ClientRequestOptions } from '../gateway/request.js';
export type { ConnectedPeer, PeerList, PeerOrId, PeersOptions } from '../gateway/server/devices.js';
export {
  type AuthenticatedRequest,
  type CcsServerOptions,
  createServer,
  type Server as GatewayServer,
  type ServerOptions,
} from '../gateway/server/server.js';
export type { PlainServer, Server } from '../gateway/server/stand-ins.js';
export type { GatewayStats, TableStats } from '../gateway/server/stats.js';
export type { EdhocFlow } from '../gateway/wire.js';
