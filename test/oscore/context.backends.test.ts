import { createCipheriv, hkdfSync } from 'node:crypto';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  contextFromEdhoc,
  createContext,
  errorResponse,
  inspectRequest,
  OscoreError,
} from '../../src/entries/oscore.js';
import { hex, hexOf, utf8 } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { content, get, message, option, optionValue, parameterPair, thrown } from '../helpers/oscore.js';

function pair(shared) {
  const { client, server } = parameterPair(shared);
  return { client: createContext({ ...client, state: 'new' }), server: createContext({ ...server, state: 'new' }) };
}

const clientAt = (senderSequenceNumber, shared) =>
  createContext({ ...parameterPair(shared).client, state: { senderSequenceNumber } });
const requestNumber = (number) => clientAt(number).protectRequest(get()).message;
const numbers = ({ options }) => options.map(({ number }) => number);
const withOption = (sent, value) => ({ ...sent, options: [option(9, hex(value))] });

/** Request 0 of the client, made from the RFC's text with node:crypto alone. */
function sealByHand(plaintext, [id, name, keyLength, nonceLength, authTagLength, hash] = ALGORITHMS[0]) {
  const { masterSecret, masterSalt } = parameterPair().client;
  const uint = (value) => (value < 24 ? '' : '18') + value.toString(16).padStart(2, '0');
  const derive = (info, length) =>
    Buffer.from(hkdfSync(hash, masterSecret, masterSalt, hex(info + uint(length)), length));
  const nonce = derive(`85 40 f6 ${uint(id)} 62 4956`, nonceLength);
  nonce[0] ^= 1;
  nonce[nonceLength - 6] ^= 0xc1;
  const external = hex(`85 01 81 ${uint(id)} 41c1 4100 40`);
  const aad = Buffer.concat([hex('83 68'), utf8('Encrypt0'), Uint8Array.of(0x40, 0x40 + external.length), external]);
  const cipher = createCipheriv(name, derive(`85 41c1 f6 ${uint(id)} 63 4b6579`, keyLength), nonce, { authTagLength });
  cipher.setAAD(aad, { plaintextLength: plaintext.length });
  const payload = new Uint8Array(Buffer.concat([cipher.update(plaintext), cipher.final(), cipher.getAuthTag()]));
  return message(0x02, [option(9, hex('0900c1'))], payload);
}

const ALGORITHMS = [
  [10, 'aes-128-ccm', 16, 13, 8, 'SHA-256'],
  [30, 'aes-128-ccm', 16, 13, 16, 'SHA-256'],
  [12, 'aes-128-ccm', 16, 7, 8, 'SHA-512'],
  [24, 'chacha20-poly1305', 32, 12, 16, 'SHA-256'],
  [1, 'aes-128-gcm', 16, 12, 16, 'SHA-256'],
  [3, 'aes-256-gcm', 32, 12, 16, 'SHA-384'],
];

describe('a request and its response', () => {
  it.each(ALGORITHMS)('match a construction by hand with AEAD %i', (...algorithm) => {
    const { client, server } = pair({ aead: algorithm[0], hkdf: algorithm[5] });
    const request = message(0x03, [option(11, 'a')], 'on');
    const sent = client.protectRequest(request);
    expect(sent.message).toEqual(sealByHand(hex('03 b161 ff6f6e'), algorithm));
    const received = server.unprotectRequest(sent.message);
    expect(received.message).toEqual(request);
    const response = received.protectResponse(content('done'));
    expect([response.code, response.options]).toEqual([0x44, [option(9)]]);
    expect(sent.unprotectResponse(response)).toEqual(content('done'));
  });

  it('work in both directions over one context', () => {
    const { client, server } = pair();
    const sent = server.protectRequest(get());
    expect(sent.unprotectResponse(client.unprotectRequest(sent.message).protectResponse(content('x')))).toEqual(
      content('x'),
    );
  });

  it('belong together', () => {
    const { client, server } = pair();
    const [first, second] = [client.protectRequest(get()), client.protectRequest(get())];
    const response = server.unprotectRequest(first.message).protectResponse(content('x'), { partialIv: true });
    expect(() => second.unprotectResponse(response)).toThrow(failure('decryption-failed'));
    expect(() => first.unprotectResponse(first.message)).toThrow(OscoreError);
    expect(() => first.unprotectResponse(content('forged'))).toThrow(failure('oscore-malformed', /not protected/));
    expect(first.unprotectResponse(response)).toEqual(content('x'));
  });

  it("use the request's nonce once, and the client takes one response", () => {
    const { client, server } = pair();
    const sent = client.protectRequest(get());
    const received = server.unprotectRequest(sent.message);
    const responses = ['a', 'b', 'c'].map((text) => received.protectResponse(content(text)));
    expect(responses.map((response) => hexOf(optionValue(response, 9)))).toEqual(['', '0100', '0101']);
    expect(sent.unprotectResponse(responses[1])).toEqual(content('b'));
    for (const response of responses) expect(() => sent.unprotectResponse(response)).toThrow(failure('oscore-replay'));
  });

  it('take Buffers, give none, and do not depend on memory of the caller', () => {
    const { client, server } = parameterPair();
    const senderId = Buffer.from(client.senderId);
    const context = createContext({ ...client, senderId, state: 'new' });
    senderId.fill(0);
    context.senderId.fill(0);
    const sent = context.protectRequest(message(2, [], Buffer.from('x'))).message;
    const { payload } = createContext({ ...server, state: 'new' }).unprotectRequest(sent).message;
    expect([sent.payload.constructor, payload.constructor]).toEqual([Uint8Array, Uint8Array]);
    expect(inspect(context, { showHidden: true })).not.toMatch(/key|secret/i);
  });
});

describe('options', () => {
  const classE = [1, 4, 5, 8, 11, 12, 14, 15, 17, 20, 23, 27, 28, 60, 252, 258, 292, 65001].map((n) => option(n, 'e'));

  it('are encrypted unless a proxy needs them', () => {
    const { client, server } = pair();
    const classU = [option(3, 'host'), option(7, hex('1634')), option(39, 'coap')];
    const sent = client.protectRequest(get(...classE, ...classU)).message;
    expect(numbers(sent)).toEqual([3, 7, 9, 39]);
    expect(server.unprotectRequest(sent).message.options).toEqual(
      [...classE, ...classU].sort((a, b) => a.number - b.number),
    );
  });

  it('that were added on the way are discarded, with the outer code', () => {
    const { client, server } = pair();
    const added = (sent) => ({ ...sent, code: 0x04, options: [...sent.options, ...classE, option(6), option(21)] });
    const sent = client.protectRequest(get());
    const received = server.unprotectRequest(added(sent.message));
    expect(received.message).toEqual(get());
    expect(sent.unprotectResponse(added(received.protectResponse(content('x'))))).toEqual(content('x'));
  });

  it('are joined in linear time', () => {
    const { client, server } = pair();
    const many = (number) => Array(60_000).fill(option(number));
    const sent = client.protectRequest(message(1, [...many(7), ...many(11)])).message;
    const { options } = server.unprotectRequest(sent).message;
    expect([options.length, options[59_999].number, options[60_000].number]).toEqual([120_000, 7, 11]);
  });

  it('keep an inner Uri-Host over an outer one', () => {
    const sent = sealByHand(hex('01 3169'));
    const received = pair().server.unprotectRequest({ ...sent, options: [option(3, 'o'), ...sent.options] });
    expect(received.message.options).toEqual([option(3, 'i')]);
  });

  it.each([
    ['coap://example.com:5683/resource?q=1', 'coap://example.com', [option(11, 'resource'), option(15, 'q=1')]],
    ['coap://[::1]:99/a%2Fb/%ff/', 'coap://[::1]:99', [option(11, 'a/b'), option(11, hex('ff')), option(11)]],
    ['http://example.com/', 'http://example.com', []],
  ])('hide the path and query of the Proxy-Uri %s', (uri, origin, inner) => {
    const { client, server } = pair();
    const sent = client.protectRequest(get(option(35, uri))).message;
    expect(optionValue(sent, 35)).toEqual(utf8(origin));
    expect(server.unprotectRequest(sent).message.options).toEqual([...inner, option(35, origin)]);
  });

  it.each([
    ['a relative Proxy-Uri', get(option(35, '/a'))],
    ['a Proxy-Uri with a password', get(option(35, 'http://a:b@example.com/'))],
    ['a second OSCORE option', get(option(9))],
    ['a response', content('x')],
    ['text for bytes', { ...get(), payload: 'x' }],
    ['nothing', undefined],
  ])('refuse %s as a request', (_, request) => {
    expect(() => pair().client.protectRequest(request)).toThrow(TypeError);
  });
});

describe('the ID Context', () => {
  it('is sent, and must match', () => {
    const sent = pair({ idContext: hex('aabb') }).client.protectRequest(get()).message;
    expect(hexOf(optionValue(sent, 9))).toBe('190002aabbc1');
    expect(inspectRequest(sent)).toEqual({ kid: hex('c1'), kidContext: hex('aabb') });
    for (const idContext of [undefined, hex(''), hex('aabc')]) {
      expect(() => pair({ idContext }).server.unprotectRequest(sent)).toThrow(failure('oscore-context-unknown'));
    }
  });

  it('changes the keys even when it is empty and not sent', () => {
    const { client, server } = pair({ idContext: hex(''), sendIdContext: false });
    const sent = client.protectRequest(get()).message;
    expect(inspectRequest(sent).kidContext).toBeUndefined();
    expect(() => pair().server.unprotectRequest(sent)).toThrow(failure('decryption-failed'));
    expect(server.unprotectRequest(sent).message).toEqual(get());
  });
});

describe('replay protection', () => {
  const verdicts = (sequence) => {
    const { server } = pair();
    return sequence.map((number) => {
      try {
        return Boolean(server.unprotectRequest(requestNumber(number)));
      } catch (error) {
        expect(error).toEqual(failure('oscore-replay'));
        return false;
      }
    });
  };

  it.each([
    ['out of order', [3, 5, 4], [true, true, true]],
    ['a repeat', [10, 7, 10], [true, true, false]],
    ['zero', [0, 0], [true, false]],
    ['both edges', [40, 40, 9, 9, 8], [true, false, true, false, false]],
    [
      'a jump wider than the window',
      [1, 2, 34, 2, 3, 33, 1000, 999],
      [true, true, true, false, true, true, true, true],
    ],
  ])('handles %s', (_, sequence, expected) => {
    expect(verdicts(sequence)).toEqual(expected);
  });

  it('agrees with a plain model', () => {
    const property = fc.property(fc.array(fc.nat(90), { maxLength: 25, size: 'max' }), (sequence) => {
      const seen = new Set();
      const expected = sequence.map((n) => !seen.has(n) && n > Math.max(...seen) - 32 && Boolean(seen.add(n)));
      expect(verdicts(sequence)).toEqual(expected);
    });
    fc.assert(property, { seed: 8613, numRuns: 40 });
  });

  it('is not moved by a message that fails decryption', () => {
    const { server } = pair();
    expect(() => server.unprotectRequest(withOption(requestNumber(1), '09ffc1'))).toThrow(failure('decryption-failed'));
    for (const number of [1, 255]) expect(server.unprotectRequest(requestNumber(number)).message).toEqual(get());
  });

  it('is proved anew with Echo in a resumed context', () => {
    const { client } = pair();
    const server = createContext({ ...parameterPair().server, state: { senderSequenceNumber: 300 } });
    const old = client.protectRequest(get(option(252, 'guess')));
    const { response } = thrown(() => server.unprotectRequest(old.message));
    expect(hexOf(optionValue(response, 9))).toBe('02012c');
    const challenge = old.unprotectResponse(response);
    expect([challenge.code, numbers(challenge), challenge.payload.length]).toEqual([0x81, [252], 0]);
    const outer = client.protectRequest(get()).message;
    outer.options.push(...challenge.options);
    expect(() => server.unprotectRequest(outer)).toThrow(failure('oscore-replay', /Echo/));
    const proof = client.protectRequest(get(...challenge.options)).message;
    server.unprotectRequest(proof);
    for (const sent of [old.message, outer, proof]) {
      expect(() => server.unprotectRequest(sent)).toThrow(failure('oscore-replay', /seen before/));
    }
  });
});

describe('sequence numbers', () => {
  it.each([
    [10, 2 ** 40, '0dffffffffffc1'],
    [1, 2 ** 32, '0cffffffffc1'],
  ])('stop for good with AEAD %i at %i', (aead, end, last) => {
    const client = clientAt(end - 1, { aead });
    const { server } = pair({ aead });
    const sent = client.protectRequest(get());
    expect(hexOf(optionValue(sent.message, 9))).toBe(last);
    expect(sent.unprotectResponse(server.unprotectRequest(sent.message).protectResponse(content('x'))).code).toBe(0x45);
    for (let i = 0; i < 2; i++)
      expect(() => client.protectRequest(get())).toThrow(failure('oscore-sequence-exhausted'));
    expect(() => client.unprotectRequest(server.protectRequest(get()).message)).toThrow(
      failure('oscore-sequence-exhausted'),
    );
    expect(client.senderSequenceNumber).toBe(end);
  });
});

describe('Observe', () => {
  function observation() {
    const { client, server } = pair();
    const sent = client.protectRequest(get(option(6)));
    const received = server.unprotectRequest(sent.message);
    const notify = (text) => received.protectResponse(content(text, option(6, hex('77'))));
    return { sent, received, notify };
  }

  it('shows proxies a FETCH, and 2.05 notifications', () => {
    const { sent, received, notify } = observation();
    expect([sent.message.code, numbers(sent.message), received.message]).toEqual([0x05, [6, 9], get(option(6))]);
    const first = notify('a');
    expect([first.code, first.options]).toEqual([0x45, [option(6, hex('77')), option(9)]]);
    expect(first.payload).toHaveLength(4 + 8); // The code, an empty inner Observe, the marker, one byte and the tag.
  });

  it('orders notifications by Partial IV, with the one that has none as the oldest', () => {
    const { sent, notify } = observation();
    const [a, b, c, d] = [...'abcd'].map(notify);
    expect(sent.unprotectResponse(b)).toEqual(content('b', option(6)));
    expect(() => sent.unprotectResponse({ ...d, payload: c.payload })).toThrow(failure('decryption-failed'));
    expect(sent.unprotectResponse(d)).toEqual(content('d', option(6, hex('02'))));
    for (const old of [a, b, c, d]) expect(() => sent.unprotectResponse(old)).toThrow(failure('oscore-replay'));
  });

  it('takes the notification without a Partial IV once, and nothing after the last response', () => {
    const { sent, received, notify } = observation();
    const first = notify('a');
    sent.unprotectResponse(first);
    expect(() => sent.unprotectResponse(first)).toThrow(failure('oscore-replay'));
    const last = received.protectResponse(message(0x84));
    expect([hexOf(optionValue(last, 9)), sent.unprotectResponse(last)]).toEqual(['0100', message(0x84)]);
    expect(() => sent.unprotectResponse(notify('b'))).toThrow(failure('oscore-replay'));
  });

  it('is neither sent nor accepted in answer to another request', () => {
    const plain = pair().client.protectRequest(get(option(6, hex('01'))));
    expect(() => plain.unprotectResponse(observation().notify('a'))).toThrow(failure('oscore-malformed', /registered/));
    const received = pair().server.unprotectRequest(plain.message);
    expect(() => received.protectResponse(content('a', option(6)))).toThrow(TypeError);
  });
});

describe('a refused request', () => {
  const good = () => requestNumber(0);

  it.each([
    ...['', '00', '2900c1', '4900c1', '8900c1', '0e010000000000c1', '0a0000c1', '0a01', '08c1', '0100', '0100c1'],
    ...['1900', '190005aa', `0900${'c1'.repeat(254)}`],
  ])('is malformed with the option "%.20s"', (value) => {
    expect(() => pair().server.unprotectRequest(withOption(good(), value))).toThrow(failure('oscore-malformed'));
  });

  it.each([
    ['no payload', () => ({ ...good(), payload: hex('') })],
    ['a repeated option', () => ({ ...good(), options: [...good().options, ...good().options] })],
    ['an empty plaintext', () => sealByHand(Buffer.alloc(8).subarray(0, 0))],
    ['a response code inside', () => sealByHand(hex('45'))],
    ['a cut option inside', () => sealByHand(hex('01b561'))],
    ['a payload marker alone inside', () => sealByHand(hex('01ff'))],
    ['OSCORE inside', () => sealByHand(hex('0190ff00'))],
  ])('is malformed with %s', (_, make) => {
    expect(() => pair().server.unprotectRequest(make())).toThrow(failure('oscore-malformed'));
  });

  it('comes with the error response of the RFC', () => {
    const { server } = pair();
    server.unprotectRequest(good());
    const responses = ['ff', '0901c2', '0900c1', '0901c1'].map(
      (value) => thrown(() => server.unprotectRequest(withOption(good(), value))).response,
    );
    expect(responses).toEqual([
      message(0x82, [option(14)], 'Failed to decode COSE'),
      message(0x81, [option(14)], 'Security context not found'),
      message(0x81, [option(14)], 'Replay detected'),
      message(0x80, [option(14)], 'Decryption failed'),
    ]);
    expect(errorResponse('oscore-context-unknown')).toEqual(responses[1]);
    expect(() => errorResponse('toString')).toThrow(TypeError);
  });

  it('is what any changed bit or cut makes of a good one', () => {
    const sent = requestNumber(300);
    const value = optionValue(sent, 9);
    const variants = (bytes) =>
      [...bytes.keys()].flatMap((at) => [
        bytes.subarray(0, at),
        ...[0, 1, 2, 3, 4, 5, 6, 7].map((bit) => bytes.map((byte, i) => (i === at ? byte ^ (1 << bit) : byte))),
      ]);
    const { server } = pair();
    for (const payload of variants(sent.payload)) {
      expect(() => server.unprotectRequest({ ...sent, payload })).toThrow(OscoreError);
    }
    for (const each of variants(value)) {
      expect(() => server.unprotectRequest(withOption(sent, hexOf(each)))).toThrow(OscoreError);
    }
    expect(server.unprotectRequest(sent).message).toEqual(get());
  });

  it('may be one above limits.oscoreMessageBytes', () => {
    const { server } = pair({ limits: { oscoreMessageBytes: 8 } });
    expect(() => server.unprotectRequest(good())).toThrow(failure('limit-exceeded'));
  });
});

describe('making a context', () => {
  it.each([
    ['state', { state: undefined }],
    ['state', { state: 'New' }],
    ['state', { state: { senderSequenceNumber: -1 } }],
    ['masterSecret', { masterSecret: new Uint8Array(15) }],
    ['masterSecret', { masterSecret: 'a password of some length' }],
    ['senderId', { senderId: new Uint8Array(8) }],
    ['recipientId', { recipientId: new Uint8Array(7), aead: 1 }],
    ['must differ', { senderId: hex('5e') }],
    ['idContext', { idContext: new Uint8Array(248) }],
    ['idContext', { idContext: null }],
    ['aead', { aead: -7 }],
    ['hkdf', { hkdf: 'SHA-1' }],
  ])('names %s in %j', (name, change) => {
    const error = thrown(() => createContext({ ...parameterPair().client, state: 'new', ...change }));
    expect([error.name, error.message]).toEqual(['TypeError', expect.stringContaining(name)]);
  });

  it('gives one context for each generation of keys in an EDHOC session', () => {
    const session = { oscore: parameterPair().client };
    const context = contextFromEdhoc(session);
    expect(contextFromEdhoc(session)).toBe(context);
    session.oscore = { ...session.oscore, masterSecret: new Uint8Array(16) };
    expect(contextFromEdhoc(session)).not.toBe(context);
    expect(() => contextFromEdhoc({})).toThrow(/finished EDHOC session/);
  });
});
