// What a user's project holds, as text. Each program names something from every entry point.

/** One export of each entry point. */
export const EXPORTS = {
  'cose-c509': 'verifySign1',
  'cose-c509/edhoc': 'initiate',
  'cose-c509/oscore': 'contextFromEdhoc',
  'cose-c509/coap': 'createServer',
  'cose-c509/node-coap': 'protect',
  'cose-c509/https': 'httpsFetcher',
  'cose-c509/stores': 'openFileStore',
  'cose-c509/authority': 'openAuthority',
  'cose-c509/est': 'estHandler',
  'cose-c509/service': 'startService',
  'cose-c509/cose-js': 'withCertificates',
  'cose-c509/ml-dsa': 'enableMlDsa',
  'cose-c509/legacy': 'parseLegacyCertificate',
};

/** Both ways of loading must give the same objects, or `instanceof` would fail between them. */
export const LOADER = `
const loaded = Object.entries(${JSON.stringify(EXPORTS)}).map(([name, member]) => [name, member, require(name)]);
Promise.all(loaded.map(async ([name, member, required]) => {
  const imported = await import(name);
  return [name, typeof imported[member], imported[member] === required[member]];
})).then((results) => console.log(JSON.stringify(results)));
`;

/** What other entry points throw must be the root's error. */
export const CLASSES = `
import { Certificate, CoseC509Error, createTrustStore, generateKey, issueCertificate, PathError } from 'cose-c509';
import { respond } from 'cose-c509/edhoc';
import { httpsFetcher } from 'cose-c509/https';
import { parseLegacyCertificate } from 'cose-c509/legacy';

const key = await generateKey('ES256');
const chain = [await issueCertificate({ profile: 'device', subject: 'CN=a', key, issuer: 'self' })];
const calls = [
  () => respond(Uint8Array.of(0xff), { identity: { key, chain }, trust: createTrustStore({ pinned: chain }) }),
  () => httpsFetcher({ allow: ['https://127.0.0.1/allowed/'] })('https://127.0.0.1/other', {}),
  async () => parseLegacyCertificate(Uint8Array.of(1), { format: 'compress-02' }),
];
const shared = await Promise.all(calls.map((call) => call().catch((error) => error instanceof CoseC509Error)));
console.log(JSON.stringify({ shared, names: [Certificate, CoseC509Error, PathError].map(({ name }) => name) }));
`;

/** Prints which of Node's network modules an import loads. */
export const NETWORK_MODULES = `
await import(process.argv[2]);
const isLoaded = (name) => process.moduleLoadList.includes('NativeModule ' + name);
console.log(JSON.stringify(['dgram', 'dns', 'http', 'https', 'net', 'tls'].filter(isLoaded)));
`;

/** The entry points that run in a browser, and so must compile without Node's types. */
export const PORTABLE = `
import { type Certificate, createSign1, createTrustStore, importPrivateKey, parseCertificates, verifySign1 } from 'cose-c509';
import { initiate, respond } from 'cose-c509/edhoc';
import { contextFromEdhoc } from 'cose-c509/oscore';

export async function signerOf(key: string, chain: Uint8Array, roots: Uint8Array): Promise<Certificate> {
  const identity = { key: await importPrivateKey(key), chain: parseCertificates(chain) };
  const trust = createTrustStore({ anchors: parseCertificates(roots) });
  const message: Uint8Array = await createSign1(new Uint8Array(1), { identity });
  // @ts-expect-error: nothing is verified without trust.
  await verifySign1(message, {});
  // @ts-expect-error: a misspelt value must not compile.
  await verifySign1(message, { trust, revocation: 'required' });

  const initiator = await initiate({ identity, trust });
  const responder = await respond(initiator.message1, { identity, trust });
  contextFromEdhoc((await initiator.finish(responder.message2)).session);
  return (await verifySign1(message, { trust })).signer;
}
`;

/** node-coap's own types bring other packages' along, which would hide any that ours did. */
const WITHOUT_NODE_COAP = Object.entries(EXPORTS).filter(([name]) => name !== 'cose-c509/node-coap');

export const ON_NODE = `
import type { Identity, TrustStore } from 'cose-c509';
${WITHOUT_NODE_COAP.map(([name, member]) => `import { ${member} } from '${name}';`).join('\n')}

export const members = [${WITHOUT_NODE_COAP.map(([, member]) => member).join(', ')}];

export async function serve(identity: Identity, trust: TrustStore): Promise<string> {
  const store = await openFileStore('contexts');
  const fetch = httpsFetcher({ allow: ['https://certs.example/'] });
  const server = createServer({ identity, trust, store, fetch, handler: ({ peer }) => ({ payload: peer.certificate.subject }) });
  // @ts-expect-error: a fetcher needs its allow list.
  httpsFetcher({});
  return (await server.listen({ port: 0 })).uri;
}
`;
