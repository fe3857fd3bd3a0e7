export type { AllowedUris } from '../fetch/allow.js';
export type { CoapOption } from '../oscore/message.js';
export type { CoapProgress } from './block-client.js';
export { type ChainHandlerOptions, chainHandler } from './chains.js';
export { type CoapRequestOptions, type CoapResponse, createPlainClient, type PlainClient } from './client.js';
export { describeCode, describeOption } from './describe.js';
export type { CoapAddress } from './exchange.js';
export { type CoapFetcherOptions, coapFetcher } from './fetcher.js';
export { type FolderHandlerOptions, folderHandler } from './folder.js';
export {
  type AuthenticatedResponse,
  type Client,
  type ClientOptions,
  type ClientRequestOptions,
  createClient,
} from './gateway/client.js';
export { type DiscoveryOptions, discoverEdhoc, type EdhocResource } from './gateway/discovery.js';
export type { GatewayEvent } from './gateway/events.js';
export type { EdhocFlow, GatewayOptions, GatewayUpdate } from './gateway/options.js';
export type { CoapPeer } from './gateway/peer.js';
export { type AuthenticatedRequest, createServer, type Server, type ServerOptions } from './gateway/server.js';
export type { CoapHandler, CoapRequest, CoapResponseInit } from './handler.js';
export type { CloseOptions, ListeningAddress, ListenOptions, NodeCoapServer } from './listener.js';
export type { CoapMethod } from './methods.js';
export { createPlainServer, type PlainServer, type PlainServerOptions } from './server.js';
export type { BlockSize, CoapTiming, CoapTransportOptions, DatagramEvent } from './settings.js';
