import { describe, expect, it } from 'vitest';
import { decodePlaintext } from '../../src/edhoc/messages.js';
import { initiate, optionsForRetry, parseCcs, parseErrorMessage, respond } from '../../src/entries/edhoc.js';
import { createTrustStore } from '../../src/path/index.js';
import { PATH_OPTIONS } from '../../src/path/options.js';
import { defaultLimits } from '../../src/support/limits.js';
import { hex } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { makeCrl } from '../helpers/hierarchy.js';
import { streamed } from '../helpers/indefinite.js';
import { ccsParty, handshake, pair, pkis, rejection } from './support.js';

const [left, right] = await pair();
const ROLES = {
  initiator: (more, others = {}) => handshake({ ...left, ...more }, { ...right, ...others }),
  responder: (more, others = {}) => handshake({ ...left, ...others }, { ...right, ...more }),
};
const CLIENT_AUTH = '1.3.6.1.5.5.7.3.2';
const serverOnly = await pkis.c509.issue({ extensions: [{ name: 'extKeyUsage', value: ['1.3.6.1.5.5.7.3.1'] }] });
const listed = await pkis.c509.issue({ subject: 'CN=listed' });
const sloppy = await pkis.c509.issue({
  extensions: [{ name: 'subjectKeyIdentifier', critical: true, value: hex('01') }],
});
const as = ({ key, chain }) => ({ identity: { key, chain } });

/** The demand, the error that it causes, and what the peer is changed by. */
const DEMANDS = {
  trust: [{ trust: createTrustStore({ anchors: [pkis.x509.root.certificate] }) }, 'issuer-unknown'],
  time: [{ time: new Date('1999-01-01') }, 'certificate-not-yet-valid'],
  crls: [
    { crls: await makeCrl(pkis.c509.ca, [{ ...listed, on: -2 }], { to: null }) },
    'certificate-revoked',
    as(listed),
  ],
  revocation: [{ revocation: 'require' }, 'revocation-unknown'],
  checkRevocation: [{ checkRevocation: () => 'revoked' }, 'certificate-revoked'],
  policy: [{ policy: { initial: ['1.2.3'], requireExplicit: true } }, 'policy-constraint'],
  keyUsage: [{ keyUsage: 'cRLSign' }, 'key-usage'],
  extendedKeyUsage: [{ extendedKeyUsage: CLIENT_AUTH }, 'extended-key-usage', as(serverOnly)],
  requireExplicitPurpose: [{ extendedKeyUsage: CLIENT_AUTH, requireExplicitPurpose: true }, 'extended-key-usage'],
  name: [{ name: { subject: 'CN=another' } }, 'name-mismatch'],
  strict: [{ strict: true }, 'certificate-nonconforming', as(sloppy)],
  limits: [{ limits: { pathLength: 1 } }, 'limit-exceeded'],
  authorize: [{ authorize: () => false }, 'peer-unauthorized'],
  onUnverified: [{ onUnverified: ({ number }) => number === 1 }, 'peer-unauthorized'],
  suites: [{ suites: [3] }, 'edhoc-suite-unsupported', { suites: [2] }],
  method: [{ method: 1 }, 'edhoc-method-unsupported', {}, { responder: { method: 2 } }],
  methods: [{ method: undefined, methods: [1] }, 'edhoc-method-unsupported', {}, { responder: { methods: [2] } }],
};

describe.each(Object.keys(ROLES))('the %s', (role) => {
  const run = ROLES[role];

  it.each(Object.keys(DEMANDS))('can refuse by %s', async (name) => {
    const [demand, code, peer, byRole] = DEMANDS[name];
    const lenient = { handledExtensions: ['2.5.29.14'] };
    await run(lenient, peer);
    expect(await rejection(run({ ...lenient, ...(byRole?.[role] ?? demand) }, peer))).toEqual(failure(code));
  });

  it.each([
    ['authorise', 'authorize'],
    ['extKeyUsage', 'extendedKeyUsage'],
    ['crl', 'crls'],
    ['suite', 'suites'],
    ['cipherSuites', 'suites'],
    ['trustedCCS', 'trustedCcs'],
    ['onUnverifed', 'onUnverified'],
    ['externalAad', 'EAD'],
  ])('takes %s for a mistake', async (key, advice) => {
    const error = await rejection(run({ [key]: [] }));
    expect([error.name, error.message]).toEqual(['TypeError', expect.stringMatching(`"${key}": .*${advice}`)]);
  });

  it('passes over unrelated keys, and those of the other role', async () => {
    const { left: session } = await run({ port: 5683, handler() {}, store: {}, ead1: [], ead2: [], peerSuites: [2] });
    expect(session.peer.subject).toBe('CN=responder');
  });

  it('refuses a demand from onUnverified that it would not apply', async () => {
    const onUnverified = ({ number }) => number === 1 || { name: { subject: 'CN=another' } };
    await expect(run({ onUnverified })).rejects.toThrow('onUnverified cannot replace name');
  });

  it('sends nothing that a peer with the same limits would refuse', async () => {
    const option = role === 'initiator' ? 'ead1' : 'ead2';
    const many = { [option]: Array.from({ length: 257 }, () => ({ label: 9 })) };
    const large = { [option]: [{ label: 9, value: new Uint8Array(65_536) }] };
    const limits = { edhocEadItems: 257, edhocMessageBytes: 70_000 };
    for (const more of [many, large]) {
      expect(await rejection(run(more, { limits }))).toEqual(failure('limit-exceeded'));
      await run({ ...more, limits }, { limits });
    }
  });
});

describe('demands', () => {
  it('are tested for every path option that restricts', () => {
    const untested = PATH_OPTIONS.filter((name) => !(name in DEMANDS));
    expect(untested).toEqual(['handledExtensions', 'allowWeakAlgorithms']);
  });

  it('hold when they are methods of a class, also after a retry', async () => {
    class Profile {
      #open = false;
      identity = left.identity;
      trust = left.trust;
      authorize() {
        return this.#open;
      }
    }
    for (const options of [new Profile(), optionsForRetry(new Profile(), parseErrorMessage(hex('0202')))]) {
      expect(await rejection(handshake(options, right))).toEqual(failure('peer-unauthorized'));
    }
  });

  it('keep a retry within methods', () => {
    const refusal = parseErrorMessage(Uint8Array.of(1, 0x74, ...new TextEncoder().encode('Method not supported')));
    const { method, ...options } = left;
    expect(optionsForRetry({ ...options, methods: [0, 1] }, refusal).method).toBe(1);
    expect(optionsForRetry({ ...options, methods: [0] }, refusal)).toBeUndefined();
  });

  it.each(['encipherOnly', 'decipherOnly'])('of our own certificate bar static DH with %s', async (bit) => {
    const own = as(await pkis.c509.issue({ extensions: [{ name: 'keyUsage', value: ['keyAgreement', bit] }] }));
    expect(await rejection(initiate({ ...left, ...own, method: 3 }))).toEqual(failure('key-mismatch'));
    const { message1 } = await initiate({ ...left, method: 1 });
    expect(await rejection(respond(message1, { ...right, ...own }))).toEqual(failure('key-mismatch'));
  });
});

describe('a CCS with indefinite lengths', () => {
  it.each(['kid', 'ccs'])('is used as it is when sent as %s', async (send) => {
    const [a, b] = await Promise.all(
      ['a', 'b'].map(async (name) => {
        const { key, ccs } = await ccsParty(name, 'P-256', hex('01'));
        return { key, ccs: parseCcs(streamed(ccs.bytes)), send };
      }),
    );
    // The two share a kid, so each side has a wrong candidate to pass over.
    const trustedCcs = [a.ccs, b.ccs];
    const sessions = await handshake({ identity: a, trustedCcs }, { identity: b, trustedCcs });
    expect(a.ccs.bytes[0]).toBe(0xbf);
    expect([sessions.left.peer.ccs.bytes, sessions.right.peer.ccs.bytes]).toEqual([b.ccs.bytes, a.ccs.bytes]);
  });

  it('loosens nothing around it', () => {
    const decode = (text) => () => decodePlaintext(3, hex(text), defaultLimits);
    expect(decode('a1 0e bfff 4100')().idCred.ccs).toEqual(hex('bfff'));
    for (const text of ['bf 0e bfff ff 4100', 'a1 180e bfff 4100', 'a1 0e bfff 5f4100ff', 'a1 0f bfff 4100']) {
      expect(decode(text)).toThrow(failure('edhoc-malformed'));
    }
  });
});
