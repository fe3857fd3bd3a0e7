// One side of each exchange. The same code runs in Node and, bundled, in the browser. Only plain data goes in and out.

import {
  createSign1,
  createTrustStore,
  encodeCertificates,
  exportPrivateKey,
  generateKey,
  importPrivateKey,
  issueCertificate,
  parseCertificate,
  parseCertificates,
  toC509,
  toX509,
  verifySign1,
} from 'cose-c509';
import { initiate, respond } from 'cose-c509/edhoc';
import { codes, contextFromEdhoc, optionNumbers } from 'cose-c509/oscore';

const encode = (text) => new TextEncoder().encode(text);
const decode = (bytes) => new TextDecoder().decode(bytes);
const trusting = (anchor) => createTrustStore({ anchors: parseCertificates(anchor) });
const identityOf = async ({ key, chain }) => ({ key: await importPrivateKey(key), chain: parseCertificates(chain) });

let handshake;
let context;
let exchange;

function established(session) {
  context = contextFromEdhoc(session);
  return { peer: session.peer.certificate.subject, exported: session.exporter(32768, new Uint8Array(), 16) };
}

export const party = {
  /** The files of a new root, and of a device under it. */
  async enrol({ subject, algorithm, keyAlgorithm = algorithm, usage, format }) {
    const rootKey = await generateKey(algorithm, algorithm.startsWith('PS') ? { modulusLength: 2048 } : {});
    const root = await issueCertificate({ profile: 'root', subject: `CN=root of ${subject}`, key: rootKey, format });
    const key = algorithm.startsWith('PS') ? rootKey : await generateKey(keyAlgorithm);
    const issuer = { key: rootKey, chain: [root] };
    const device = await issueCertificate({ profile: 'device', subject: `CN=${subject}`, key, issuer, usage, format });
    return { anchor: root.bytes, chain: encodeCertificates(device), key: await exportPrivateKey(key) };
  },

  sign: async ({ files, text }) => createSign1(encode(text), { identity: await identityOf(files) }),

  verify: ({ message, anchor }) =>
    verifySign1(message, { trust: trusting(anchor) }).then(
      ({ payload, signer }) => ({ text: decode(payload), signer: signer.subject }),
      ({ code }) => ({ code }),
    ),

  convert(bytes) {
    const certificate = parseCertificate(bytes);
    return (certificate.format === 'x509' ? toC509(certificate) : toX509(certificate)).bytes;
  },

  async initiate({ files, anchor, method, suite }) {
    handshake = await initiate({ identity: await identityOf(files), trust: trusting(anchor), method, suites: [suite] });
    return handshake.message1;
  },

  async respond({ files, anchor, message1 }) {
    handshake = await respond(message1, { identity: await identityOf(files), trust: trusting(anchor) });
    return handshake.message2;
  },

  async finish(message) {
    const { message3, session } = await handshake.finish(message);
    return { message3, ...established(session) };
  },

  protectRequest(path) {
    const options = [{ number: optionNumbers.uriPath, value: encode(path) }];
    exchange = context.protectRequest({ code: codes.get, options, payload: new Uint8Array() });
    return exchange.message;
  },

  answer(request) {
    try {
      const { message, protectResponse } = context.unprotectRequest(request);
      return protectResponse({
        code: codes.content,
        options: [],
        payload: encode(`at ${decode(message.options[0].value)}`),
      });
    } catch ({ code }) {
      return { refused: code };
    }
  },

  readResponse: (response) => decode(exchange.unprotectResponse(response).payload),
};
