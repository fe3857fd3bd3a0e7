import type { CoapAddress } from '../coap/exchange.js';
import { notify } from '../coap/settings.js';
import type { CoapMethod } from '../coap-message/methods.js';
import type { EdhocMethod, EdhocSuite } from '../edhoc/suites.js';
import { assertCallback } from '../support/arguments.js';
import type { CoseC509Error } from '../support/errors.js';
import type { EdhocFlow } from './options.js';
import type { CoapPeer } from './peers/peer.js';

/** Something that happened at a server or client. For a client, `remote` holds the host and port of the URI. */
export type GatewayEvent =
  | {
      /** The peer has passed every check, and its context is stored. */
      readonly type: 'handshake';
      readonly remote: CoapAddress;
      readonly peer: CoapPeer;
      readonly flow: EdhocFlow;
      readonly method: EdhocMethod;
      readonly suite: EdhocSuite;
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
      readonly peer: CoapPeer | undefined;
      readonly method: CoapMethod | undefined;
      readonly path: readonly string[];
      readonly code: string;
    }
  | {
      /** A server refused a protected request: a replay, a forgery, an unknown context, or a store that is down. */
      readonly type: 'refused';
      readonly remote: CoapAddress;
      readonly error: CoseC509Error;
    }
  | {
      /** A context has ended. */
      readonly type: 'context-ended';
      /** Unknown if the peer was never validated in this process. */
      readonly subject: string | undefined;
      /** 'invalid': the peer no longer passes, and `error` says why. 'lost': the store or the server lost it. */
      readonly reason: 'expired' | 'invalid' | 'lost';
      readonly error: CoseC509Error | undefined;
    };

/** `undefined` if nobody listens, so that `emit?.(…)` does not even build the event. */
export type Emit = ((event: GatewayEvent) => void) | undefined;

export function emitterFor(onEvent: Emit): Emit {
  assertCallback(onEvent, 'onEvent');
  return onEvent && ((event) => notify(onEvent, event));
}
