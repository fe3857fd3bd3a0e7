import { generate, parse } from 'coap-packet';
import { createContext } from 'cose-c509/oscore';
import { describe, expect, it } from 'vitest';
import { deriveKeys } from '../../dist/oscore/keys.js';
import { hex, hexOf } from '../../test/helpers/bytes.js';
import { readVectorJson } from '../support/vectors.js';

const vectors = readVectorJson('oscore', 'rfc8613-appendix-c.json');
const section = (name) => [...vectors.key_derivation, ...vectors.messages].find((each) => each.section === name);
const optional = (text) => (text === undefined ? undefined : hex(text));

const parametersOf = (vector) => ({
  masterSecret: hex(vector.master_secret),
  masterSalt: optional(vector.master_salt),
  senderId: hex(vector.sender_id),
  recipientId: hex(vector.recipient_id),
  idContext: optional(vector.id_context),
});

// coap-packet reads and writes the datagrams, so that our own codec is no part of the expected values.
const NUMBERS = { 'Uri-Host': 3, OSCORE: 9, 'Uri-Path': 11 };

function decode(datagram) {
  const { options, payload } = parse(Buffer.from(datagram, 'hex'));
  return {
    code: hex(datagram)[1],
    options: options.map(({ name, value }) => ({ number: NUMBERS[name], value: new Uint8Array(value) })),
    payload: new Uint8Array(payload),
  };
}

/** The message under the header and token of `original`. */
function encode({ code, options, payload }, original) {
  return generate({
    ...parse(Buffer.from(original, 'hex')),
    code: `${code >> 5}.${String(code & 31).padStart(2, '0')}`,
    options: options.map(({ number, value }) => ({ name: String(number), value: Buffer.from(value) })),
    payload: Buffer.from(payload),
  }).toString('hex');
}

function exchange(vector) {
  const state = { senderSequenceNumber: vector.sender_sequence_number };
  const client = createContext({ ...parametersOf(section(vector.sender_context)), state });
  const server = createContext({ ...parametersOf(section(vector.sender_context.replace(/1$/, '2'))), state: 'new' });
  return {
    sent: client.protectRequest(decode(vector.unprotected)),
    received: server.unprotectRequest(decode(vector.protected)),
  };
}

describe('RFC 8613 Appendix C', () => {
  const [requests, responses] = ['request', 'response'].map((kind) => vectors.messages.filter((m) => m.kind === kind));

  it('is all here', () => {
    expect([vectors.key_derivation.length, requests.length, responses.length]).toEqual([6, 3, 2]);
  });

  it.each(vectors.key_derivation)('$section: keys and Common IV', (vector) => {
    const { senderKey, recipientKey, commonIv } = deriveKeys(parametersOf(vector));
    expect([senderKey, recipientKey, commonIv].map(hexOf)).toEqual([
      vector.sender_key,
      vector.recipient_key,
      vector.common_iv,
    ]);
  });

  it.each(vectors.key_derivation)('$section: the nonce for Partial IV 0', (vector) => {
    const sent = createContext({ ...parametersOf(vector), state: 'new' }).protectRequest(decode('40010000')).message;
    const external = `8501810a4${vector.sender_id.length / 2}${vector.sender_id}410040`;
    const aad = hex(`8368456e63727970743040 4${(external.length / 2).toString(16)} ${external}`);
    const { aead } = deriveKeys(parametersOf(vector));
    expect(aead.open(hex(vector.sender_key), hex(vector.sender_nonce), sent.payload, aad)).toEqual(hex('01'));
  });

  it.each(requests)('$section: request', (vector) => {
    const { sent, received } = exchange(vector);
    expect(encode(sent.message, vector.unprotected)).toBe(vector.protected);
    expect(encode(received.message, vector.protected)).toBe(vector.unprotected);
  });

  it.each(responses)('$section: response', (vector) => {
    const { sent, received } = exchange(section(vector.request));
    const response = received.protectResponse(decode(vector.unprotected), { partialIv: 'partial_iv' in vector });
    expect(encode(response, vector.unprotected)).toBe(vector.protected);
    expect(encode(sent.unprotectResponse(decode(vector.protected)), vector.protected)).toBe(vector.unprotected);
  });
});
