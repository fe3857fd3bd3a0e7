import { expect, test } from 'vitest';
import { addPrefix, initiate, respond, splitPrefix } from '../../src/entries/edhoc.js';
import * as root from '../../src/entries/index.js';
import { createContext } from '../../src/entries/oscore.js';
import { hex } from '../helpers/bytes.js';
import { reachable } from '../helpers/ownership.js';
import { alice, bob, trust, xavier } from '../helpers/parties.js';

// The published types say that results lie in an ArrayBuffer. Only a view of an input could lie anywhere else.

function shared(bytes) {
  const copy = Buffer.from(new SharedArrayBuffer(bytes.length));
  copy.set(bytes);
  return copy;
}

const data = shared(hex('0102'));
const signed = async (options) => shared(await root.createSign1(data, { identity: alice, ...options }));
const key = root.importSecretKey(shared(new Uint8Array(32)), { kid: data });
const context = (senderId, recipientId) =>
  createContext({ masterSecret: shared(new Uint8Array(16)), senderId, recipientId, idContext: data, state: 'new' });

test.each(
  Object.entries({
    parseCertificate: () => [alice, xavier].map(({ chain }) => root.parseCertificate(shared(chain[0].bytes))),
    layoutOf: () => root.layoutOf(root.parseCertificate(shared(alice.chain[0].bytes))),
    unpackFile: () => root.unpackFile(shared(xavier.chain[0].bytes)),
    decodeFile: () => root.decodeFile(shared(alice.chain[0].bytes)),
    importPublicKey: () => root.importPublicKey(shared(alice.key.publicKey.toSpki())),
    verifySign1: async () => root.verifySign1(await signed({ unprotectedHeaders: new Map([[99, data]]) }), { trust }),
    'a detached payload': async () => root.verifySign1(await signed({ detached: true }), { trust, payload: data }),
    inspectMessage: async () => root.inspectMessage(await signed()),
    verifyMac0: async () => [key, await root.verifyMac0(shared(await root.createMac0(data, { key })), { key })],
    verifyCwt: async () => root.verifyCwt(shared(await root.createCwt({ cti: data }, { identity: alice })), { trust }),
    certificateHeader: () => root.certificateHeader('kid', { ...alice, kid: data }),
    decodeTlsCertificateMessage: () =>
      root.decodeTlsCertificateMessage(shared(root.encodeTlsCertificateMessage(alice.chain, { context: data }))),
    splitPrefix: () => splitPrefix(shared(addPrefix(data, data))),
    EDHOC: async () => {
      const initiator = await initiate({ identity: alice, trust, connectionId: data });
      const responder = await respond(shared(initiator.message1), { identity: bob, trust });
      return [initiator, responder, await initiator.finish(shared(responder.message2))];
    },
    OSCORE: () => {
      const [client, server] = [context(data, shared(hex('03'))), context(shared(hex('03')), data)];
      const sent = client.protectRequest({ code: 2, options: [{ number: 3, value: data }], payload: data }).message;
      const options = sent.options.map(({ number, value }) => ({ number, value: shared(value) }));
      return [client, sent, server.unprotectRequest({ ...sent, options, payload: shared(sent.payload) })];
    },
  }),
)('%s gives no view of shared memory', async (_, call) => {
  const views = [...reachable(await call(), () => true)].filter(ArrayBuffer.isView);
  expect(new Set(views.map(({ buffer }) => buffer.constructor.name))).toEqual(new Set(['ArrayBuffer']));
});
