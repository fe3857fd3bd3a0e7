import { createTrustStore, generateKey, issueCertificate } from 'cose-c509';

/** An ES256 root, intermediate and two end entities, natively signed unless `format` says otherwise. */
export async function createFixtures(format = {}) {
  const make = async (profile, subject, issuer, issuers = []) => {
    const key = await generateKey('ES256');
    return { key, chain: [await issueCertificate({ profile, subject, key, issuer, ...format }), ...issuers] };
  };
  const root = await make('root', 'CN=Example Root');
  const ca = await make('intermediate', 'CN=Example CA', root);
  const device = await make('device', 'CN=01-23-45-FF-FE-67-89-AB', ca, ca.chain);
  const gateway = await make('device', 'CN=gateway', ca, ca.chain);
  return { root, ca, device, gateway, anchors: root.chain, trust: createTrustStore({ anchors: root.chain }) };
}

export const PAYLOAD = new Uint8Array(64).fill(7);
