import { generateKey, issueCertificate } from 'cose-c509';

/** A root and an intermediate, made with the built package. `issue` gives the identity of a new device. */
export async function createFleet() {
  async function make(profile, subject, issuer, options) {
    const key = await generateKey('ES256');
    const certificate = await issueCertificate({ profile, subject, key, issuer, ...options });
    return { key, chain: profile === 'device' ? [certificate, ...issuer.chain] : [certificate] };
  }
  const root = await make('root', 'CN=Root');
  const ca = await make('intermediate', 'CN=Fleet CA', root);
  return { anchors: root.chain, issue: (subject, options) => make('device', subject, ca, options) };
}
