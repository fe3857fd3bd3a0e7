// The header layer under another COSE implementation: here, a COSE_Sign1 made with cbor-x and node:crypto.
import { createPublicKey, verify } from 'node:crypto';
import { Encoder } from 'cbor-x';
import {
  createCertificateHeaders,
  createTrustStore,
  generateKey,
  issueCertificate,
  resolveCertificateHeaders,
} from 'cose-c509';

async function issue(profile, subject, issuer) {
  const key = await generateKey('ES256');
  return { key, chain: [await issueCertificate({ profile, subject, key, issuer })] };
}
const root = await issue('root', 'CN=Example Root');
const identity = await issue('device', 'CN=sensor 7,O=Example', root);

const cbor = new Encoder({ mapsAsObjects: false, useRecords: false, tagUint8Array: false, variableMapSize: true });
const toBeSigned = (bucket, payload) => cbor.encode(['Signature1', bucket, new Uint8Array(0), payload]);

async function sign(payload) {
  const { protectedHeaders, unprotectedHeaders } = createCertificateHeaders(identity);
  const bucket = cbor.encode(new Map([[1, -7], ...protectedHeaders]));
  const signature = await identity.key.sign(toBeSigned(bucket, payload), 'ES256');
  return cbor.encode([bucket, unprotectedHeaders, payload, signature]);
}

// This verifier knows ES256 alone. A general one must also honour alg and crit.
function findSigner(message, trust) {
  const [bucket, unprotectedHeaders, payload, signature] = cbor.decode(message);
  const signedBy = ({ publicKey }) => {
    if (publicKey.type !== 'P-256') return false;
    const key = createPublicKey({ key: publicKey.toSpki(), format: 'der', type: 'spki' });
    return verify('sha256', toBeSigned(bucket, payload), { key, dsaEncoding: 'ieee-p1363' }, signature);
  };
  return resolveCertificateHeaders({ protectedHeaders: cbor.decode(bucket), unprotectedHeaders }, signedBy, { trust });
}

const { certificate, path } = await findSigner(
  await sign(Uint8Array.of(21)),
  createTrustStore({ anchors: root.chain }),
);
console.log(`Signed by ${certificate.subject}, under ${path.anchor.subject}`);
