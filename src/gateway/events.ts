import type { Certificate } from '../certificate/index.js';
import type { CoapAddress } from '../coap/exchange.js';
import type { ShedEvent } from '../coap/meter.js';
import type { CoapMethod } from '../coap-message/methods.js';
import type { EdhocMethod, EdhocSuite } from '../edhoc/suites.js';
import type { ContextStore } from '../oscore/store.js';
import { assertCallback } from '../support/arguments.js';
import { notify } from '../support/callbacks.js';
import type { CoseC509Error } from '../support/errors.js';
import type { CoapPeer, GatewayPeer } from './peer.js';
import type { EdhocFlow } from './wire.js';

/** Why a context has ended. */
export type EndReason = 'expired' | 'invalid' | 'lost' | 'evicted' | 'disconnected';

/** The application's code that a server or client waits for. */
export type Wait = 'handshake' | 'revalidation' | 'store';

/** A method of the context store, or of `known`. */
export type StoreOperation = Exclude<keyof ContextStore, 'close' | 'onEvicted'> | 'known.find' | 'known.remember';

/** Something that happened at a server or client. For a client, `remote` holds the host and port of the URI. */
export type GatewayEvent<Peer = CoapPeer> =
  | ShedEvent
  | {
      /** The peer has passed every check, and its context is stored. */
      readonly type: 'handshake';
      readonly remote: CoapAddress;
      readonly peer: Peer;
      readonly flow: EdhocFlow;
      readonly method: EdhocMethod;
      readonly suite: EdhocSuite;
      /** Milliseconds since its first message. */
      readonly duration: number;
    }
  | {
      /** One side refused the other. Only this side learns `error`: the peer is told a fixed phrase. */
      readonly type: 'handshake-failed';
      readonly remote: CoapAddress;
      readonly error: CoseC509Error;
    }
  | {
      /** A server stopped waiting for a handshake's next message. */
      readonly type: 'handshake-dropped';
      readonly remote: CoapAddress;
      readonly reason: 'expired' | 'evicted';
    }
  | {
      /** A server asked a client to prove its address with Echo. */
      readonly type: 'challenge';
      readonly remote: CoapAddress;
    }
  | {
      /** A server's handler answered a whole request. `path` may hold any text. */
      readonly type: 'response';
      readonly remote: CoapAddress;
      /** `undefined` for a request without OSCORE. */
      readonly peer: Peer | undefined;
      readonly method: CoapMethod | undefined;
      readonly path: readonly string[];
      readonly code: string;
      /** Milliseconds that the handler took. */
      readonly duration: number;
    }
  | {
      /** A call of `server.request` has ended, with either a `code` or an `error`. */
      readonly type: 'call';
      /** Both are `undefined` if the device is not connected. */
      readonly peer: Peer | undefined;
      readonly remote: CoapAddress | undefined;
      readonly method: CoapMethod;
      readonly path: readonly string[];
      readonly code: string | undefined;
      readonly error: CoseC509Error | undefined;
      /** Milliseconds. */
      readonly duration: number;
    }
  | {
      /** A server refused a protected request: a replay, a forgery, an unknown context, or a store that is down. */
      readonly type: 'refused';
      readonly remote: CoapAddress;
      /** Whose context the request named, if that is known here. Anyone may have sent it. */
      readonly peer?: Peer | undefined;
      readonly error: CoseC509Error;
    }
  | {
      /** A context has ended. */
      readonly type: 'context-ended';
      /** Unknown if the peer was never validated in this process. */
      readonly subject: string | undefined;
      readonly peer: Peer | undefined;
      /**
       * 'invalid': the peer no longer passes, and `error` says why. 'evicted': a full store dropped it for a new one.
       * 'lost': the store or the server no longer has it. 'disconnected': by `server.disconnect`.
       */
      readonly reason: EndReason;
      readonly error: CoseC509Error | undefined;
    }
  | {
      /** A hook, a key or the store has missed `hookTimeout` or a deadline of its own, and is no longer waited for. */
      readonly type: 'timeout';
      readonly during: Wait;
      readonly error: CoseC509Error;
    }
  | {
      /** A call to the store or to `known` has failed, whether or not a request fails with it. */
      readonly type: 'store-failed';
      readonly operation: StoreOperation;
      readonly error: CoseC509Error;
    }
  | {
      /** Peers will soon refuse one of our own certificates, or do already. */
      readonly type: 'identity';
      readonly state: 'expiring' | 'expired' | 'not-yet-valid';
      readonly certificate: Certificate;
    };

/** `undefined` if nobody listens, so that `emit?.(…)` does not even build the event. */
export type Emit = ((event: GatewayEvent<GatewayPeer>) => void) | undefined;

export function emitterFor(onEvent: Emit): Emit {
  assertCallback(onEvent, 'onEvent');
  return onEvent && ((event) => notify(onEvent, event));
}
