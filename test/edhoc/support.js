import { wireBytes } from '../../src/certificate/index.js';
import { generateKey } from '../../src/crypto/index.js';
import {
  createCcs,
  errorMessageFor,
  initiate,
  optionsForRetry,
  parseErrorMessage,
  respond,
} from '../../src/entries/edhoc.js';
import { createTrustStore } from '../../src/path/index.js';
import { createPki } from '../helpers/pki.js';

export const METHODS = [0, 1, 2, 3];

// The key for signing and the key for static DH (RFC 9528 Table 6).
const KEYS = {
  0: ['Ed25519', 'X25519'],
  1: ['Ed25519', 'X25519'],
  2: ['P-256', 'P-256'],
  3: ['P-256', 'P-256'],
  4: ['Ed25519', 'X25519'],
  5: ['P-256', 'P-256'],
  6: ['P-256', 'X25519'],
  24: ['P-384', 'P-384'],
  25: ['Ed448', 'X448'],
};
export const SUITES = Object.keys(KEYS).map(Number);

const LAYOUTS = {
  c5c: ['c509', 'chain'],
  c5b: ['c509', 'bag'],
  c5t: ['c509', 'thumbprint'],
  c5u: ['c509', 'uri'],
  'c509 by kid': ['c509', 'kid'],
  x5chain: ['x509', 'chain'],
  x5bag: ['x509', 'bag'],
  x5t: ['x509', 'thumbprint'],
  x5u: ['x509', 'uri'],
  'x509 by kid': ['x509', 'kid'],
  'ccs by kid': ['ccs', 'kid'],
  kccs: ['ccs', 'ccs'],
};
export const FORMS = Object.keys(LAYOUTS);

export const pkis = { c509: await createPki(), x509: await createPki({ format: 'x509' }) };
export const root = pkis.c509.root.certificate;
export const anchors = [root, pkis.x509.root.certificate];
export const trust = createTrustStore({ anchors });

const made = new Map();
const once = (key, make) => made.get(key) ?? made.set(key, make()).get(key);

/** An identity with a certificate below `anchors`. The same arguments give the same one. */
export function party(name, type, { format = 'c509', keyUsage = ['digitalSignature'] } = {}) {
  return once(`${name} ${type} ${format} ${keyUsage}`, async () => {
    const extensions = [{ name: 'keyUsage', value: keyUsage }];
    const { key, chain } = await pkis[format].issue({ subject: `CN=${name}`, keyAlgorithm: type, extensions });
    return { key, chain };
  });
}

export async function ccsParty(name, type, kid) {
  const key = await once(`${name} ${type}`, () => generateKey(type));
  return { key, ccs: createCcs({ publicKey: key.publicKey, subject: `CN=${name}`, kid }) };
}

/** An identity in the given form, and the options with which a peer can resolve it, and nothing else. */
function presented(name, type, isStatic, form, kid) {
  return once(`${name} ${type} ${isStatic} ${form}`, async () => {
    const [format, send] = LAYOUTS[form];
    if (format === 'ccs') {
      const identity = await ccsParty(name, type, kid);
      return [{ ...identity, send }, { trustedCcs: [identity.ccs] }];
    }
    const { key, chain } = await party(name, type, {
      format,
      keyUsage: [isStatic ? 'keyAgreement' : 'digitalSignature'],
    });
    const known = { thumbprint: chain, uri: chain.slice(1) }[send];
    const peer = { trust: known ? createTrustStore({ anchors, certificates: known }) : trust };
    if (send === 'kid') peer.kids = new Map([[kid, chain]]);
    if (send === 'uri') peer.fetch = async () => wireBytes(chain[0]);
    return [{ key, chain, send, kid, uri: `coap://localhost/${name}` }, peer];
  });
}

/** Options for an Initiator and a Responder that accept each other. */
export async function pair({ method = 0, suite = 2, forms = ['c5c', 'c5c'] } = {}) {
  const [i, r] = [method >> 1, method & 1];
  const [initiator, knowsInitiator] = await presented('initiator', KEYS[suite][i], i, forms[0], Uint8Array.of(0x2b));
  const [responder, knowsResponder] = await presented('responder', KEYS[suite][r], r, forms[1], Uint8Array.of(0x32));
  return [
    { identity: initiator, ...knowsResponder, method, suites: [suite] },
    { identity: responder, ...knowsInitiator },
  ];
}

/** Runs a handshake. `changes[n]` replaces message_n on its way. `left` is the Initiator's session. */
export async function handshake(initiatorOptions, responderOptions, changes = {}) {
  const messages = [];
  const send = (message) => changes[messages.push(message)]?.(message, messages) ?? message;
  const initiator = await initiate(initiatorOptions);
  const responder = await respond(send(initiator.message1), responderOptions);
  const second = await initiator.finish(send(responder.message2));
  const third = await responder.finish(send(second.message3));
  const fourth = third.message4 && (await initiator.confirm(send(third.message4)));
  return { left: second.session, right: third.session, messages, ead: [second.ead, third.ead, fourth?.ead] };
}

export const rejection = (promise) =>
  promise.then(
    () => Promise.reject(new Error('The promise was expected to reject')),
    (error) => error,
  );

/** Passes error messages on and retries, in both roles, until a handshake completes. */
export async function connect(initiatorOptions, responderOptions) {
  const options = [initiatorOptions, responderOptions];
  const errors = [];
  const tell = (index) => (failure) => {
    const error = parseErrorMessage(errorMessageFor(failure));
    errors.push(error.errorCode);
    options[index] = optionsForRetry(options[index], error);
    if (options[index] === undefined) throw error;
  };
  for (;;) {
    const initiator = await initiate(options[0]);
    const responder = await respond(initiator.message1, options[1]).catch(tell(0));
    const second = responder && (await initiator.finish(responder.message2).catch(tell(1)));
    const third = second && (await responder.finish(second.message3).catch(tell(0)));
    if (third) return { left: second.session, right: third.session, errors };
  }
}
