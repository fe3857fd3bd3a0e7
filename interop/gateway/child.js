// What the server and client processes share.
import { readFileSync } from 'node:fs';
import { createTrustStore, importPrivateKey, parseCertificates } from 'cose-c509';

export const settings = JSON.parse(process.argv[2]);

const { key, chain, roots } = JSON.parse(readFileSync(settings.credentials, 'utf8'));
export const identity = { key: await importPrivateKey(key), chain: parseCertificates(Buffer.from(chain, 'hex')) };
export const trust = createTrustStore({ anchors: parseCertificates(Buffer.from(roots, 'hex')) });

// Never outlive the test, however that ends.
process.stdin.on('end', () => process.exit(1)).resume();
