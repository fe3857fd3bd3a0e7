import { issueCertificate } from '../../src/certificate/index.js';
import { generateKey } from '../../src/crypto/index.js';

/**
 * A root, an intermediate and a device. Each is `{ key, chain, certificate }`, with the chain below the root.
 * `algorithm` is for the keys. Other options go to every `issueCertificate`, and `root`, `ca` and `device` to one.
 * `issue(options)` makes another device, with a key of `options.keyAlgorithm`.
 */
export async function createPki({ algorithm = 'ES256', root: forRoot, ca: forCa, device: forDevice, ...common } = {}) {
  const make = async (issuer, issuers, { keyAlgorithm = algorithm, ...options }) => {
    const key = options.key ?? (await generateKey(keyAlgorithm));
    const certificate = await issueCertificate({ ...common, issuer, ...options, key });
    return { key, certificate, chain: [certificate, ...issuers] };
  };
  const root = await make(undefined, [], { profile: 'root', subject: 'CN=Test Root,O=Example', ...forRoot });
  const ca = await make(root, [], { profile: 'intermediate', subject: 'CN=Test CA,O=Example', ...forCa });
  const issue = (options) => make(ca, ca.chain, { profile: 'device', subject: 'CN=sensor 7,O=Example', ...options });
  return { root, ca, device: await issue(forDevice), issue, anchors: [root.certificate] };
}
