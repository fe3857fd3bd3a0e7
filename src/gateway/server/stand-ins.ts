import type { PlainServer as FullPlainServer } from '../../coap/server/server.js';
import type { CoapPeer } from '../peer.js';
import type { Server as FullServer } from './server.js';

// Programs implement these types in their mocks, so a member that a server gains must be optional in them.

type Demanding<Type, Names extends keyof Type> = Pick<Type, Names> & Partial<Omit<Type, Names>>;

/** A server, or a stand-in for one. `createServer` gives a `GatewayServer`, in which no member is optional. */
export type Server<Peer = CoapPeer> = Demanding<
  FullServer<Peer>,
  'listen' | 'mount' | 'update' | 'link' | 'halfOpenHandshakes' | 'contexts' | 'close'
>;

/** A plain server, or a stand-in for one. `createPlainServer` gives a `PlainCoapServer`, which always has `stats`. */
export type PlainServer = Demanding<FullPlainServer, 'listen' | 'mount' | 'close'>;
