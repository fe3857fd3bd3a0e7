import { createTrustStore, generateKey, importPrivateKey, parseCertificate } from 'cose-c509';
import { createCcs, errorMessageFor, initiate, optionsForRetry, parseCcs, respond } from 'cose-c509/edhoc';
import { describe, expect, test } from 'vitest';
import { bstr, encryptPlaintext2 } from '../../test/edhoc/reference.js';
import { hex, hexOf } from '../../test/helpers/bytes.js';
import { failure } from '../../test/helpers/errors.js';
import { readVectorJson } from '../support/vectors.js';

const trace1 = readVectorJson('edhoc', 'rfc9529-trace1.json');
const trace2 = readVectorJson('edhoc', 'rfc9529-trace2.json');
const invalid = readVectorJson('edhoc', 'rfc9529-invalid.json');

const base64url = (text) => Buffer.from(text, 'hex').toString('base64url');
const rejection = (promise) =>
  promise.then(
    () => expect.unreachable(),
    (error) => error,
  );

async function signerOf({ values, root }, self, peer) {
  const jwk = { kty: 'OKP', crv: 'Ed25519', d: base64url(values[`SK_${self}`]), x: base64url(values[`PK_${self}`]) };
  const [own, other] = [self, peer].map((party) => parseCertificate(hex(values[`CRED_${party}`])));
  return {
    identity: { key: await importPrivateKey(jwk), chain: [own], send: 'thumbprint' },
    trust: createTrustStore({ anchors: [parseCertificate(hex(root.der))], certificates: [other] }),
    time: new Date('2025-01-01'),
  };
}

async function staticKeyOf({ values }, self, peer) {
  const [d, x, y] = [`SK_${self}`, `PK_${self}_x`, `PK_${self}_y`].map((name) => base64url(values[name]));
  const [ccs, other] = [self, peer].map((party) => parseCcs(hex(values[`CRED_${party}_cbor`])));
  return { identity: { key: await importPrivateKey({ kty: 'EC', crv: 'P-256', d, x, y }), ccs }, trustedCcs: [other] };
}

/** The Initiator of trace 2 prefers suite 6, for which it needs an X25519 key too. It is refused once. */
async function secondAttempt() {
  const options = await staticKeyOf(trace2, 'I', 'R');
  const key = await generateKey('X25519');
  const identity = [options.identity, { key, ccs: createCcs({ publicKey: key.publicKey }) }];
  const firstOptions = { ...options, identity, suites: [6, 2] };
  const first = await initiate(firstOptions);
  expect(hexOf(first.message1).slice(0, 8)).toBe(trace2.first_attempt.message_1.slice(0, 8));
  return optionsForRetry(firstOptions, await rejection(first.finish(hex(trace2.first_attempt.error))));
}

function forTrace({ values }, options, ephemeral, connectionId, recorded = {}) {
  const record = (name, value) => {
    recorded[name] = hexOf(value);
  };
  const unsafeForTracesOnly = { ephemeralKey: hex(values[ephemeral]), record };
  return { ...options, connectionId: hex(values[connectionId]), message4: true, unsafeForTracesOnly };
}

function expectKeys({ values, application_aead }, session, recorded, count) {
  const [own, other] = session.role === 'initiator' ? ['client', 'server'] : ['server', 'client'];
  const expected = (suffix) => ({
    masterSecret: hex(values[`OSCORE_Master_Secret${suffix}`]),
    masterSalt: hex(values[`OSCORE_Master_Salt${suffix}`]),
    senderId: hex(values[`OSCORE_${own}_Sender_ID`]),
    recipientId: hex(values[`OSCORE_${other}_Sender_ID`]),
    aead: application_aead,
    hkdf: 'SHA-256',
  });
  expect(session.oscore).toEqual(expected(''));

  // Every value that we record is in the RFC, as a CBOR item where it has both forms.
  const published = (name) => (/^(ID_CRED|CRED|Sig_structure|A)_/.test(name) ? values[`${name}_cbor`] : values[name]);
  expect(recorded).toEqual(Object.fromEntries(Object.keys(recorded).map((name) => [name, published(name)])));
  expect(Object.keys(recorded)).toHaveLength(count);

  session.keyUpdate(hex(values.KeyUpdate_context));
  expect([recorded.info_KeyUpdate, recorded.KeyUpdate, recorded.PRK_exporter]).toEqual([
    values.info_KeyUpdate,
    values.PRK_out_after_KeyUpdate,
    values.PRK_exporter_after_KeyUpdate,
  ]);
  expect(session.oscore).toEqual(expected('_after_KeyUpdate'));
}

describe.each([
  {
    name: 'trace 1',
    trace: trace1,
    initiator: () => signerOf(trace1, 'I', 'R'),
    responder: () => signerOf(trace1, 'R', 'I'),
    subjects: ['CN=EDHOC Initiator Ed25519', 'CN=EDHOC Responder Ed25519'],
    counts: [53, 55],
  },
  {
    name: 'trace 2',
    trace: trace2,
    initiator: secondAttempt,
    responder: () => staticKeyOf(trace2, 'R', 'I'),
    subjects: ['42-50-31-FF-EF-37-32-39', 'example.edu'],
    counts: [57, 59],
  },
])('RFC 9529 $name', ({ trace, subjects, counts, ...roles }) => {
  const { values } = trace;

  test('as the Initiator', async () => {
    const recorded = {};
    const initiator = await initiate(forTrace(trace, await roles.initiator(), 'X', 'C_I', recorded));
    expect(hexOf(initiator.message1)).toBe(values.message_1);
    const { message3, session } = await initiator.finish(hex(values.message_2));
    expect(hexOf(message3)).toBe(values.message_3);
    expect(await initiator.confirm(hex(values.message_4))).toEqual({ ead: [] });
    expect(session.peer.subject).toBe(subjects[1]);
    expectKeys(trace, session, recorded, counts[0]);
  });

  test('as the Responder', async () => {
    const recorded = {};
    const responder = await respond(
      hex(values.message_1),
      forTrace(trace, await roles.responder(), 'Y', 'C_R', recorded),
    );
    expect(hexOf(responder.message2)).toBe(values.message_2);
    const { message4, session } = await responder.finish(hex(values.message_3));
    expect(hexOf(message4)).toBe(values.message_4);
    expect(session.peer.subject).toBe(subjects[0]);
    expectKeys(trace, session, recorded, counts[1]);
  });
});

test("trace 2's first message_1 gets the published error", async () => {
  const options = { ...(await staticKeyOf(trace2, 'R', 'I')), suites: [2] };
  const error = await rejection(respond(hex(trace2.first_attempt.message_1), options));
  expect(hexOf(errorMessageFor(error))).toBe(trace2.first_attempt.error);
});

describe('the invalid messages of RFC 9529', () => {
  // Each must fail for its own fault: a wrong MAC or suite would hide a missing check.
  const REASONS = {
    '4.1.1': /at least four items/,
    '4.1.2': /C_I is a byte string that must be sent as an integer/,
    '4.1.3': /SUITES_I must be/,
    '4.1.4': /G_X must be a byte string/,
    '4.1.5': /message_2 must be one item/,
    '4.1.6': /lone kid/,
    '4.1.7': /ID_CRED_R is a byte string that must be sent as an integer/,
    '4.2.1': /G_X has 32 bytes, and P-384 needs 48/,
    '4.2.2': /G_X is not a valid P-256 key/,
    '4.2.3': /G_X is not a valid P-256 key/,
    '4.2.4': /G_X is not a valid X25519 key/,
    '4.2.5': /Signature_or_MAC_2 has 4 bytes, not 8/,
    '4.2.6': /G_X has 31 bytes, and P-256 needs 32/,
    '4.3.1': /shortest form/,
    '4.3.2': /indefinite length/,
  };

  test('are all here', () => {
    expect(invalid.cases.map(({ section }) => section)).toEqual(Object.keys(REASONS));
    expect(invalid.cases).toHaveLength(15);
  });

  async function receive({ section, kind, hex: bytes }) {
    if (kind === 'message_1') {
      const key = await generateKey({ '4.2.1': 'P-384', '4.2.4': 'X25519' }[section] ?? 'P-256');
      return respond(hex(bytes), { identity: { key, ccs: createCcs({ publicKey: key.publicKey }) }, trustedCcs: [] });
    }
    const initiator = await initiate(forTrace(trace2, await secondAttempt(), 'X', 'C_I'));
    if (kind === 'message_2') return initiator.finish(hex(bytes));
    const { G_Y, PRK_2e, TH_2 } = trace2.values;
    return initiator.finish(bstr(hex(G_Y), encryptPlaintext2(2, hex(PRK_2e), hex(TH_2), hex(bytes))));
  }

  test.each(invalid.cases)('$section: $fault', async (invalidCase) => {
    const error = await rejection(receive(invalidCase));
    expect(error).toEqual(failure('edhoc-malformed', REASONS[invalidCase.section]));
    expect(errorMessageFor(error)[0]).toBe(1);
  });
});
