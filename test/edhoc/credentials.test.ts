import { createHash } from 'node:crypto';
import { describe, expect, test, vi } from 'vitest';
import { toC509 } from '../../src/certificate/index.js';
import { generateKey } from '../../src/crypto/index.js';
import { errorMessageFor, initiate, parseErrorMessage, respond } from '../../src/entries/edhoc.js';
import { createTrustStore, PathError } from '../../src/path/index.js';
import { hex, hexOf } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { createPki } from '../helpers/pki.js';
import { bstr, craftMessage2, join } from './reference.js';
import { anchors, FORMS, handshake, pair, party, pkis, rejection, trust } from './support.js';

const sha256 = (bytes) => join(createHash('sha256').update(bytes).digest());

/** The Responder's intermediate values, in a handshake that completes. */
async function traced(initiator, responder) {
  const values = {};
  await handshake(initiator, {
    ...responder,
    unsafeForTracesOnly: { record: (name, value) => (values[name] = value) },
  });
  return values;
}

describe('what the MAC covers', () => {
  test.each([
    ['00', '00'],
    ['17', '17'],
    ['18', '4118'],
    ['20', '20'],
    ['37', '37'],
    ['38', '4138'],
    ['', '40'],
    ['0001', '420001'],
  ])("the kid h'%s' is sent as %s, and MACed as the full map", async (kid, sent) => {
    const [initiator, responder] = await pair();
    const identity = { ...responder.identity, send: 'kid', kid: hex(kid) };
    const kids = new Map([[hex(kid), identity.chain]]);
    const values = await traced(
      { ...initiator, kids, connectionId: hex('01') },
      { ...responder, identity, connectionId: hex('2a') },
    );
    expect(hexOf(values.PLAINTEXT_2)).toMatch(new RegExp(`^2a${sent}5840`));
    expect(hexOf(values.context_2)).toMatch(new RegExp(`^2aa104${hexOf(bstr(hex(kid)))}5820`));
  });

  test('a chain is MACed whole, and CRED_x is the array form of its first certificate', async () => {
    const [initiator, responder] = await pair();
    const [leaf, ca] = responder.identity.chain.map((certificate) => certificate.bytes);
    const values = await traced(initiator, { ...responder, connectionId: hex('') });
    const idCred = join(hex('a1181982'), bstr(leaf), bstr(ca));
    expect(values.context_2).toEqual(join(hex('40'), idCred, bstr(values.TH_2), hex('8b'), leaf));
  });

  test('a thumbprint is SHA-256/64 by default, over the framing of the revision', async () => {
    const [initiator, responder] = await pair({ forms: ['c5c', 'c5t'] });
    const leaf = responder.identity.chain[0].bytes;
    const cases = [
      [{}, join(hex('a116822e48'), sha256(leaf).slice(0, 8))],
      [{ revision: 'draft-21' }, join(hex('a116822e48'), sha256(join([0x8b], leaf)).slice(0, 8))],
      [{ thumbprintAlgorithm: 'SHA-256' }, join(hex('a116822f5820'), sha256(leaf))],
    ];
    for (const [options, idCred] of cases) {
      const values = await traced(initiator, { ...responder, ...options });
      expect([values.ID_CRED_R, values.CRED_R]).toEqual([idCred, join([0x8b], leaf)]);
      expect(hexOf(values.context_2)).toContain(hexOf(idCred));
    }
  });

  test('an X.509 certificate is a byte string, and a re-encoded one stays C509', async () => {
    const [initiator, responder] = await pair({ forms: ['c5c', 'x5chain'] });
    const { key, chain } = responder.identity;
    expect((await traced(initiator, responder)).CRED_R).toEqual(bstr(chain[0].bytes));
    for (const compressPoint of [true, false, true]) {
      const converted = chain.map((certificate) => toC509(certificate, { compressPoint }));
      const values = await traced(initiator, { ...responder, identity: { key, chain: converted } });
      expect(values.CRED_R).toEqual(join([0x8b], converted[0].bytes));
    }
  });

  test.each([
    ['wrapped-sequence', []],
    ['wrapped-array', [0x8b]],
  ])('CRED_x can be a %s, when both sides agree', async (c509Credential, head) => {
    const [initiator, responder] = await pair();
    const values = await traced({ ...initiator, c509Credential }, { ...responder, c509Credential });
    expect(values.CRED_R).toEqual(bstr(head, responder.identity.chain[0].bytes));
    await expect(handshake({ ...initiator, c509Credential }, responder)).rejects.toThrow(
      failure('edhoc-authentication-failed'),
    );
  });

  test('CRED_x can be the bare sequence', async () => {
    const [initiator, responder] = (await pair()).map((options) => ({ ...options, c509Credential: 'sequence' }));
    expect((await traced(initiator, responder)).CRED_R).toEqual(responder.identity.chain[0].bytes);
  });

  test('the two sides may send different revisions', async () => {
    const [initiator, responder] = await pair();
    const { left, right } = await handshake({ ...initiator, revision: 'draft-21' }, responder);
    expect([right.peer.certificate.revision, left.peer.certificate.revision]).toEqual(['draft-21', 'draft-17']);
  });
});

describe('ID_CRED_x from another implementation', () => {
  async function receive(makeFields, options = {}) {
    const [initiatorOptions, { identity }] = await pair({ suite: 0 });
    const [leaf, ca] = identity.chain.map((certificate) => certificate.bytes);
    const chain = join(hex('181982'), bstr(leaf), bstr(ca));
    const initiator = await initiate({ ...initiatorOptions, ...options });
    const fields = { key: identity.key, cred: join([0x8b], leaf), idCred: join([0xa1], chain), ...makeFields(chain) };
    return initiator.finish(await craftMessage2(initiator.message1, fields));
  }

  test.each([
    ['labels out of order', (chain) => ({ idCred: join([0xa2], chain, hex('044101')) })],
    ['a parameter that we do not know', (chain) => ({ idCred: join([0xa2], hex('6161a2020001f6'), chain) })],
    ['crit naming the chain', (chain) => ({ idCred: join([0xa2], hex('02811819'), chain) })],
    ['padding, and an EAD item with an empty value', () => ({ ead: hex('000041e90540') })],
  ])('is verified as received, with %s', async (_, makeFields) => {
    expect((await receive(makeFields)).session.peer.subject).toBe('CN=responder');
  });

  test.each([
    ['an empty map', 'a0', 'edhoc-malformed'],
    ['a lone kid in a map', 'a1044101', 'edhoc-malformed'],
    ['a kid of 01 in a byte string', '4101', 'edhoc-malformed'],
    ['an integer above 23', '1818', 'edhoc-malformed'],
    ['text', '6161', 'edhoc-malformed'],
    ['a repeated label', 'a2044101044101', 'edhoc-malformed'],
    ['a label in a long form', 'a11816822e480000000000000000', 'edhoc-malformed'],
    ['kcwt', 'a10d80', 'certificate-missing'],
    ['c5t-sender', 'a1381e822e480000000000000000', 'certificate-missing'],
    ['a thumbprint with an unknown hash', 'a116823863480000000000000000', 'algorithm-unsupported'],
    ['an unknown critical parameter', 'a302810a0a0016822e480000000000000000', 'critical-header-unhandled'],
    ['crit naming what is absent', 'a202810416822e480000000000000000', 'header-malformed'],
    ['a CCS that is not provisioned', 'a10ea0', 'peer-unauthorized'],
  ])('is refused with error 1, never 3, when it is %s', async (_, idCred, code) => {
    const error = await rejection(receive(() => ({ idCred: hex(idCred) })));
    expect(error).toEqual(failure(code));
    expect(parseErrorMessage(errorMessageFor(error)).errorCode).toBe(1);
  });

  test.each(['4101', '1818', '60', 'f5'])('C_R as %s is refused', async (cR) => {
    await expect(receive(() => ({ cR: hex(cR) }))).rejects.toThrow(failure('edhoc-malformed', /C_R/));
  });
});

describe('candidates', () => {
  test('every certificate under one kid is tried, with signatures and with static DH', async () => {
    for (const [method, keyUsage] of [
      [0, ['digitalSignature']],
      [3, ['keyAgreement']],
    ]) {
      const [initiator, responder] = await pair({ method, forms: ['c5c', 'c509 by kid'] });
      const others = [await party('a', 'Ed25519'), await party('b', 'P-256', { keyUsage })];
      const chains = [others[0].chain, others[1].chain, responder.identity.chain, others[1].chain];
      const { left } = await handshake({ ...initiator, kids: () => chains }, responder);
      expect(left.peer.subject).toBe('CN=responder');
    }
  });

  test('every certificate that matches a thumbprint is tried', async () => {
    const [initiator, responder] = await pair({ forms: ['c5c', 'c5t'] });
    const { chain } = responder.identity;
    const store = createTrustStore({ anchors, certificates: chain });
    // A 64-bit collision takes too long to find, so the store is made to report one.
    const twin = (await party('twin', 'P-256')).chain[0];
    const find = vi.spyOn(Object.getPrototypeOf(store), 'findByThumbprint').mockReturnValue([twin, chain[0]]);
    try {
      expect((await handshake({ ...initiator, trust: store }, responder)).left.peer.subject).toBe('CN=responder');
      expect(find).toHaveBeenCalledOnce();
    } finally {
      find.mockRestore();
    }
  });

  test('every form meets every other', async () => {
    for (const forms of FORMS.flatMap((first) => FORMS.map((second) => [first, second]))) {
      const { left, right } = await handshake(...(await pair({ forms })));
      expect([left.peer.subject, right.peer.subject]).toEqual(['CN=responder', 'CN=initiator']);
    }
  });
});

describe.each([
  ['Initiator', (judge, judged) => handshake(judge, judged)],
  ['Responder', (judge, judged) => handshake(judged, judge)],
])('the %s', (role, run) => {
  const judge = async (options) => ({ identity: await party('judge', 'P-256'), trust, ...options });
  const peerWith = async (options) => ({ identity: await pkis.c509.issue(options), trust });

  test('validates the path, and not only its signatures', async () => {
    const foreign = await createPki();
    const expired = { notBefore: new Date('2020-01-01'), notAfter: new Date('2021-01-01') };
    const cases = [
      [{ identity: foreign.device, trust }, {}, /issuer-unknown|certificate-signature-invalid/],
      [await peerWith(expired), {}, /certificate-expired/],
      [await peerWith({}), { name: { subject: 'CN=another' } }, /name-mismatch/],
      [await peerWith({}), { revocation: 'require' }, /revocation-unknown/],
      [await peerWith({}), { keyUsage: 'keyAgreement' }, /key-usage/],
      [await peerWith({}), { policy: { requireExplicit: true } }, /policy-constraint/],
    ];
    for (const [peer, options, code] of cases) {
      const error = await rejection(run(await judge(options), peer));
      expect(error).toBeInstanceOf(PathError);
      expect(error.code).toMatch(code);
    }
  });

  test.each([
    ['signs', 0, ['keyAgreement']],
    ['signs', 0, ['nonRepudiation']],
    ['uses static DH', role === 'Initiator' ? 1 : 2, ['digitalSignature']],
  ])('refuses a peer that %s in method %i with a certificate for %j', async (_, method, keyUsage) => {
    const identity = await party('misuser', 'P-256', { keyUsage });
    // The peer's own library would not offer this, so it is told that the certificate has no keyUsage.
    const prototype = Object.getPrototypeOf(identity.chain[0]);
    const { extension } = prototype;
    const spy = vi.spyOn(prototype, 'extension').mockImplementation(function (name) {
      return this === identity.chain[0] ? undefined : extension.call(this, name);
    });
    try {
      await expect(run(await judge({ method }), { identity, trust, method })).rejects.toThrow(failure('key-usage'));
    } finally {
      spy.mockRestore();
    }
  });

  test("refuses a peer that does not hold its certificate's key, before authorize sees it", async () => {
    const { chain, key } = await party('victim', 'P-256', { keyUsage: ['keyAgreement'] });
    const other = await generateKey('P-256');
    const identity = { chain, key: { publicKey: key.publicKey, deriveSecret: (peer) => other.deriveSecret(peer) } };
    const authorize = vi.fn(() => true);
    const method = role === 'Initiator' ? 1 : 2;
    await expect(run(await judge({ authorize, method }), { identity, trust, method })).rejects.toThrow(
      failure('edhoc-authentication-failed'),
    );
    expect(authorize).not.toHaveBeenCalled();
  });

  test.each([false, undefined, 1, 'true'])('fails when authorize gives %j', async (verdict) => {
    const outcome = run(await judge({ authorize: async () => verdict }), await peerWith({}));
    await expect(outcome).rejects.toThrow(failure('peer-unauthorized', /sensor 7/));
  });

  test('shows authorize the validated peer', async () => {
    const authorize = vi.fn((peer) => peer.path.certificates.length === 2);
    await run(await judge({ authorize }), await peerWith({}));
    expect(authorize).toHaveBeenCalledExactlyOnceWith(
      expect.objectContaining({ subject: 'CN=sensor 7,O=Example' }),
      expect.objectContaining({ verified: true, role: role.toLowerCase(), method: 0, suite: 2, ead: [] }),
    );
  });
});

test("the peer's key must be of the suite's type", async () => {
  const [initiator, responder] = await pair({ forms: ['c5c', 'c509 by kid'] });
  const { chain } = await party('other', 'P-384');
  await expect(handshake({ ...initiator, kids: () => chain }, responder)).rejects.toThrow(
    failure('key-mismatch', /P-384; signature in cipher suite 2 needs P-256/),
  );
});

test('the Initiator does not use its key, or make EAD_3, for a Responder that fails', async () => {
  const [options, responder] = await pair();
  const { key, chain } = options.identity;
  const sign = vi.fn((data, algorithm) => key.sign(data, algorithm));
  const ead3 = vi.fn(() => []);
  const hardware = { ...options, identity: { chain, key: { publicKey: key.publicKey, sign } }, ead3 };
  await rejection(handshake({ ...hardware, authorize: () => false }, responder));
  await rejection(handshake({ ...hardware, time: new Date(0) }, responder));
  expect([sign.mock.calls, ead3.mock.calls]).toEqual([[], []]);
  await handshake(hardware, responder);
  expect(sign).toHaveBeenCalledOnce();
});

test('a certificate is judged when its message arrives, not when the handshake began', async () => {
  const [initiatorOptions, responderOptions] = await pair();
  const initiator = await initiate(initiatorOptions);
  const responder = await respond(initiator.message1, responderOptions);
  const { message3 } = await initiator.finish(responder.message2);
  vi.setSystemTime(initiatorOptions.identity.chain[0].notAfter.getTime() + 1000);
  try {
    await expect(responder.finish(message3)).rejects.toThrow(failure('certificate-expired'));
  } finally {
    vi.useRealTimers();
  }
});

test('an identity that is changed in place, as on renewal, is sent as it now is', async () => {
  const [initiator] = await pair();
  const first = await party('first', 'P-256');
  const renewed = await pkis.c509.issue({ subject: 'CN=renewed', key: first.key });
  const identity = { key: first.key, chain: [...first.chain] };
  const subject = async () => (await handshake(initiator, { identity, trust })).left.peer.subject;
  expect(await subject()).toBe('CN=first');
  identity.chain[0] = renewed.certificate;
  expect(await subject()).toBe('CN=renewed');
  identity.send = 'thumbprint';
  await expect(subject()).rejects.toThrow(failure('certificate-unknown'));
  identity.key = (await party('second', 'P-256')).key;
  await expect(subject()).rejects.toThrow(failure('key-mismatch'));
});
