import { issueCertificate } from '../../src/certificate/index.js';
import { generateKey } from '../../src/crypto/index.js';
import { createTrustStore } from '../../src/path/index.js';
import { createPki } from './pki.js';

// The cast of the header and message tests.

const lifetime = { notBefore: new Date('2020-01-01') };
const hierarchy = (name, format) => {
  const authority = (role) => ({ subject: `CN=${name} ${role}`, notAfter: new Date('2100-01-01'), ...lifetime });
  return createPki({ format, root: authority('root'), ca: authority('CA') });
};
const native = await hierarchy('native');
const classic = await hierarchy('classic', 'x509');
const foreign = await hierarchy('foreign');

/** An identity under the trusted CA of its format. `algorithm` is that of its key. */
export async function issue(subject, { algorithm = 'ES256', keyUsage, ...options } = {}) {
  const { key = await generateKey(algorithm), issuer = (options.format === 'x509' ? classic : native).ca } = options;
  const extensions = keyUsage && [{ name: 'keyUsage', value: keyUsage }];
  const certificate = await issueCertificate({ profile: 'device', subject, extensions, ...options, key, issuer });
  return { key, chain: [certificate, ...issuer.chain] };
}

export const root = native.root.certificate;
/** A new trust store that also knows these certificates. */
export const knowing = (...certificates) =>
  createTrustStore({ anchors: [root, classic.root.certificate], certificates });
export const trust = knowing();

export const alice = await issue('CN=alice');
export const bob = await issue('CN=bob');
export const xavier = await issue('CN=xavier', { format: 'x509' });
/** Alice's earlier certificate. */
export const expired = await issue('CN=alice', { key: alice.key, notAfter: new Date('2021-01-01'), ...lifetime });
/** Alice's key under another name, from a CA that asked for no proof of possession. */
export const impostor = await issue('CN=mallory', { key: alice.key });
/** Under a root that is not trusted. */
export const stranger = {
  ...(await issue('CN=stranger', { issuer: foreign.ca })),
  ca: foreign.ca,
  root: foreign.root.certificate,
};
