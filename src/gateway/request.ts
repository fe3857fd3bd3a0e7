// A protected request and its response, whichever end asks.

import type { CoapRequestOptions, CoapResponse } from '../coap/client/client.js';
import { EDHOC_DEMANDS } from '../edhoc/own-options.js';
import { PATH_OPTIONS } from '../path/index.js';
import { assertObject } from '../support/arguments.js';
import { optionNames } from '../support/option-names.js';
import type { CoapPeer } from './peer.js';

/** What to send under OSCORE, and how long to wait. The time includes any handshake. */
export interface ClientRequestOptions extends CoapRequestOptions {
  /**
   * Whether the request may be sent again when the server has lost its state, and nothing proves that it was not
   * carried out. Default: true for GET and FETCH, false for the methods that change something.
   */
  readonly repeatable?: boolean;
}

/** A decrypted response from an authenticated server. */
export interface AuthenticatedResponse<Peer = CoapPeer> extends CoapResponse {
  /** Who sent it. */
  readonly peer: Peer;
}

/** Requests share a context, so none can judge the peer by rules of its own. */
export function requestOptionNames(caller: string, maker = 'createClient'): (options: unknown) => void {
  const honoured = ['method', 'limits', 'repeatable'];
  const demands = [...PATH_OPTIONS, 'authorize', ...Object.keys(EDHOC_DEMANDS)];
  const advice = Object.fromEntries(demands.map((name) => [name, `give ${name} to ${maker}`]));
  // In a request, `methods` can only be a slip for `method`.
  const own = { method: [], repeatable: [], ...EDHOC_DEMANDS };
  const checks = [optionNames(caller, honoured, advice), optionNames(caller, honoured, advice, own)];
  return (options) => {
    assertObject(options, 'options');
    for (const check of checks) check(options);
  };
}
