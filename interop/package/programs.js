// TypeScript programs of users, as text.

/** Compiles against 0.1.0, with every byte array as wide as it can be, and so must go on compiling. */
export const RELEASED = `
import {
  createCertificateHeaders, createSign1, type Fetcher, generateKey, type Identity, type PrivateKey, type RevocationHook,
  toCoseKey, toJwk, type TrustStore, verifySign1,
} from 'cose-c509';
import {
  chainHandler, type CoapHandler, type CoapRequest, type CoapResponse, coapFetcher, createServer, type GatewayEvent,
  type PlainServer, type Server,
} from 'cose-c509/coap';
import { type CoapMessage, type ContextRecord, type ContextStore, type OscoreContext } from 'cose-c509/oscore';
import { createMemoryStore } from 'cose-c509/stores';

declare const wide: Uint8Array, identity: Identity, trust: TrustStore, context: OscoreContext, request: CoapRequest;
declare const response: Omit<CoapResponse, 'payload'>;

const records = new Map<string, ContextRecord>();
const store: ContextStore = {
  claim: async () => true,
  add: async (record) => records.set(record.key, { ...record, value: wide }).size > 0,
  get: async (key) => ({ key, instance: 'a', value: wide, expires: undefined }),
  delete: async () => {},
  nextSequenceNumber: async () => 0,
  accept: async () => 'accepted',
  close: async () => {},
};
const fetcher: Fetcher = async (_, { format }) => (format === 'c509' ? wide : Buffer.from(wide));
const key: PrivateKey = { publicKey: identity.key.publicKey, sign: async () => wide, deriveSecret: async () => wide };
const checkRevocation: RevocationHook = (_, { time }: { time: Date }) => (time.getTime() > 0 ? 'good' : 'unknown');
const log = (event: GatewayEvent) => {
  if (event.type === 'handshake' || event.type === 'refused') console.log(event.remote.address);
};
const listen = async () => ({ address: '::1', port: 1, uri: 'coap://[::1]:1' });
const plain: PlainServer = { listen, mount() {}, close: async () => {} };
let server: Server = { listen, mount() {}, update() {}, link: '', halfOpenHandshakes: 0, contexts: 0, close: async () => {} };

export async function main() {
  let [anyKey, anyStore, anyFetcher] = [await generateKey(), createMemoryStore(), coapFetcher({ allow: [] })];
  [anyKey, anyStore, anyFetcher] = [key, store, fetcher];
  coapFetcher({ allow: [], client: { request: async () => ({ ...response, payload: wide }) } });
  const handler: CoapHandler = () => ({ payload: wide, options: [{ number: 4, value: wide }] });
  chainHandler({})({ ...request, payload: wide });
  server = createServer({ identity, trust, store, handler, checkRevocation, onEvent: log, fetch: fetcher });
  createCertificateHeaders(identity).protectedHeaders.set(99, wide);
  toCoseKey(key).set(2, wide);
  const jwk: { kty?: string; d?: string } = toJwk(key);
  const message: CoapMessage = { code: 1, options: [{ number: 11, value: wide }], payload: wide };
  const signed = await createSign1(wide, { identity: { ...identity, key, kid: wide }, externalAad: wide });
  const verified = await verifySign1(signed, { trust, time: new Date(), checkRevocation, kids: (_: Uint8Array) => [] });
  return { verified, sent: context.protectRequest(message).message, header: verified.protectedHeaders.get(wide), jwk, plain };
}
`;

/** Hands results to the platform, and passes on options that may be unset. */
export const CURRENT = `
import { createSign1, type Identity, type TrustStore, verifyCwt, verifySign1 } from 'cose-c509';
import { createPlainClient, createPlainServer, createServer } from 'cose-c509/coap';
import type { CertificateSigning } from 'cose-c509/cose-js';
import type { OscoreContext } from 'cose-c509/oscore';

declare const wide: Uint8Array, identity: Identity, trust: TrustStore, context: OscoreContext, sign: CertificateSigning;
declare const settings: { time?: Date; depth?: number; trust?: TrustStore };
const post = async (body: BodyInit) => void (await fetch('https://example.com/', { method: 'POST', body }));

export async function main() {
  const options = { trust, time: settings.time, limits: { cborDepth: settings.depth }, checkRevocation: undefined };
  const { payload, signer } = await verifySign1(wide, options);
  await post(payload);
  await post(await createSign1(wide, { identity: { ...identity, kid: undefined }, detached: undefined }));
  await crypto.subtle.digest('SHA-256', signer.bytes);
  await post(context.protectRequest({ code: 1, options: [], payload: wide }).message.payload);
  await post((await createPlainClient().request('coap://[::1]/')).payload);
  await post(sign.verifySync(wide, { key: { x: wide, y: wide } }, { defaultType: 18 }));
  createPlainServer({ handler: (request) => post(request.payload) });
  createServer({ identity, trust, store: undefined, handler: (request) => post(request.payload) }).stats();
  // @ts-expect-error: without trust there may be no signer.
  (await verifyCwt(wide, { trust: settings.trust })).signer.subject;
}
`;
