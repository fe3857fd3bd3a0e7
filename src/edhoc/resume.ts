import { equalBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { credentialsOf, offersFor } from './credential.js';
import { Handshake } from './handshake.js';
import { Initiator } from './initiator.js';
import { checkEadSource, checkOptions, type InitiatorOptions, type ResponderOptions } from './options.js';
import { Responder } from './responder.js';
import { type EdhocRole, METHODS, rowOf, rowsOf, SUITES } from './suites.js';
import { publicKeyOf, type Suspended } from './suspended.js';
import { checkTrust } from './trust.js';

export const roleOf = ({ awaits }: Suspended): EdhocRole => (awaits === 3 ? 'responder' : 'initiator');

/** Refuses a method or suite that `options` would not have started with, as each role reads them. */
function checkTerms(state: Suspended, options: InitiatorOptions & ResponderOptions): void {
  const { method, suite } = state;
  const isSingle = options.method !== undefined && (roleOf(state) === 'initiator' || options.methods === undefined);
  const methods = isSingle ? [rowOf(METHODS, options.method, 'method')] : rowsOf(METHODS, options.methods, 'methods');
  if (!methods.includes(method)) {
    throw new CoseC509Error('edhoc-method-unsupported', `The handshake uses method ${method.id}, which is not allowed`);
  }
  if (!rowsOf(SUITES, options.suites, 'suites').includes(suite)) {
    const message = `The handshake uses cipher suite ${suite.id}, which is not allowed`;
    throw new CoseC509Error('edhoc-suite-unsupported', message);
  }
}

/**
 * Makes a handshake that goes on from `state` under `options`, and takes over its secrets. Only one may ever take a
 * step, so give it out only once the store has granted that.
 */
export function revive(state: Suspended, options: InitiatorOptions & ResponderOptions): Initiator | Responder {
  checkOptions(options);
  checkEadSource(options.ead3, 'ead3');
  checkEadSource(options.ead4, 'ead4');
  if (options.ead4 !== undefined && !options.message4) throw new TypeError('ead4 needs the option message4: true');
  const limits = checkTrust(options);
  const credentials = credentialsOf(options, limits);
  checkTerms(state, options);
  const { awaits, method, suite, sent, connectionId, peerConnectionId } = state;
  const role = roleOf(state);
  // With another identity, a reflection of the first would pass.
  const same = credentials.filter((credential) => equalBytes(publicKeyOf(credential), state.publicKey));
  const [offer] = offersFor(same, [suite], method[role]);
  if (offer === undefined)
    throw new CoseC509Error('key-mismatch', 'The handshake began with the key of another identity');

  const setup = { role, method, offer, credentials, options, limits };
  const handshake = new Handshake(setup, state);
  if (awaits === 3) return new Responder(handshake, setup, sent, { gX: state.peerX, connectionId, peerConnectionId });
  return new Initiator(handshake, setup, sent, connectionId, awaits === 4 ? peerConnectionId : undefined);
}
