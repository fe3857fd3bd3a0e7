import { createTrustStore, generateKey, issueCertificate } from 'cose-c509';

/** A root and an intermediate, to certify keys that come without a certificate. */
export async function createAuthority(options = {}) {
  const make = async (profile, subject, key, issuer, more) => {
    const certificate = await issueCertificate({ profile, subject, key, issuer, ...options, ...more });
    return { key, chain: [certificate, ...(profile === 'device' ? issuer.chain : [])] };
  };
  const root = await make('root', 'CN=root', await generateKey('ES256'));
  const ca = await make('intermediate', 'CN=CA', await generateKey('ES256'), root);
  return {
    certify: (subject, key, more) => make('device', subject, key, ca, more),
    trust: (certificates) => createTrustStore({ anchors: root.chain, certificates }),
  };
}

export const bytes = (hex) => new Uint8Array(Buffer.from(hex, 'hex'));

/** `'valid'`, or the code of the rejection. */
export const outcome = (promise) =>
  promise.then(
    () => 'valid',
    (error) => error.code ?? Promise.reject(error),
  );
