import { assertObject } from '../support/arguments.js';
import { unlessRefused } from '../support/errors.js';
import { type EdhocIdentity, identitiesOf, isCcsIdentity } from './credential.js';
import { EdhocPeerError, ErrCode, METHOD_NOT_SUPPORTED } from './errors.js';
import { type InitiatorPlanOptions, planInitiator } from './initiator.js';
import type { EdhocOptions, InitiatorOptions } from './options.js';
import { withInherited } from './own-options.js';
import { METHODS, rowsOf } from './suites.js';

function byValue(identity: EdhocIdentity): EdhocIdentity {
  if (isCcsIdentity(identity)) {
    const sendsKid = identity.send !== 'ccs' && identity.ccs.kid !== undefined;
    return sendsKid ? { ...identity, send: 'ccs' } : identity;
  }
  return [undefined, 'chain', 'bag'].includes(identity.send) ? identity : { ...identity, send: 'chain' };
}

function changeAfter(error: EdhocPeerError, options: InitiatorPlanOptions): Partial<InitiatorOptions> | undefined {
  if (error.errorCode === ErrCode.unknownCredential) {
    const before = identitiesOf(options);
    const identity = before.map(byValue);
    return identity.some((item, index) => item !== before[index]) ? { identity } : undefined;
  }
  if (error.suites !== undefined && options.peerSuites === undefined) {
    const peerSuites = [...error.suites];
    return unlessRefused(() => planInitiator({ ...options, peerSuites })) && { peerSuites };
  }
  if (error.diagnostic === METHOD_NOT_SUPPORTED && options.method === undefined) {
    const tried = planInitiator(options).method;
    const allowed = rowsOf(METHODS, options.methods, 'methods');
    const other = allowed.find((method) => method !== tried && method.initiator === tried.initiator);
    // The suites that a Responder supports depend on the method.
    return other && { method: other.id, peerSuites: undefined };
  }
  return undefined;
}

/**
 * Options for a new handshake that may get past the peer's error message, or `undefined` if there are none.
 * - After error 2, our most preferred suite of those that the Responder named, unless `peerSuites` was given.
 * - After error 3, our credential by value. This serves both roles.
 * - After "Method not supported", the method for the Responder's other kind of key, unless `method` was given.
 *
 * What it gives never leads back to an earlier attempt, so a loop over it ends.
 */
export function optionsForRetry<Options extends EdhocOptions>(options: Options, error: unknown): Options | undefined {
  assertObject(options, 'options');
  const change = error instanceof EdhocPeerError ? changeAfter(error, options) : undefined;
  if (change === undefined) return undefined;
  // An ephemeral key is never used in two messages (RFC 9528 9.2).
  const tracing = options.unsafeForTracesOnly && { record: options.unsafeForTracesOnly.record };
  // What is inherited, such as an `authorize` of a class, must hold for the next attempt too.
  return { ...withInherited(options), ...change, unsafeForTracesOnly: tracing };
}
