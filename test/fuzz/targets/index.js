import { legacy, tls } from './carriers.js';
import { c509, files, keys, x509 } from './certificates.js';
import { datagrams, oscore, uris } from './coap.js';
import { coapClient, coapServer } from './coap-machines.js';
import { encrypt, headers, sign } from './cose.js';
import { ccs, laterMessages, message1, plaintext2, plaintext3 } from './edhoc.js';
import { cbor, derElements, names } from './encodings.js';
import { fleet } from './gateway.js';
import { httpReplies } from './http.js';
import { crls, path } from './paths.js';
import { requests, templates } from './requests.js';
import { records, redisReplies, storeFiles, suspended } from './stores.js';
import { cwt, hashEnvelope, timestamp } from './tokens.js';

/** Each makes `{ seeds, run }`. `run(input)` may return or throw a `CoseC509Error`; anything else is a finding. */
export const targets = {
  cbor,
  der: derElements,
  names,
  files,
  keys,
  x509,
  c509,
  requests,
  templates,
  legacy,
  tls,
  path,
  crls,
  headers,
  'cose-sign': sign,
  'cose-encrypt': encrypt,
  cwt,
  'hash-envelope': hashEnvelope,
  timestamp,
  'edhoc-message-1': message1,
  'edhoc-plaintext-2': plaintext2,
  'edhoc-plaintext-3': plaintext3,
  'edhoc-later-messages': laterMessages,
  ccs,
  oscore,
  datagrams,
  'coap-server': coapServer,
  'coap-client': coapClient,
  uris,
  fleet,
  records,
  'suspended-handshakes': suspended,
  'store-files': storeFiles,
  'redis-replies': redisReplies,
  'http-replies': httpReplies,
};
