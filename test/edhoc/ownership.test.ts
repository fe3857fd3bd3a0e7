import { describe, expect, it } from 'vitest';
import * as edhoc from '../../src/entries/edhoc.js';
import { hex } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { expectOwnership, overwrite } from '../helpers/ownership.js';
import { ccsParty, FORMS, handshake, pair, pkis, rejection } from './support.js';

const { addPrefix, createCcs, errorMessageFor, initiate, optionsForRetry, parseCcs, parseErrorMessage } = edhoc;
const { respond, splitPrefix } = edhoc;
const lamp = await ccsParty('lamp', 'P-256', hex('07'));
const ccsFacts = ({ bytes, kid, subject }) => ({ bytes, kid, subject });
// Keys and certificates are shared by design, and have tests of their own.
const entersCcs = (value) => value.constructor === lamp.ccs.constructor;

const CALLS = {
  addPrefix: { inputs: () => [hex('4100'), hex('aabb')], call: addPrefix },
  splitPrefix: { inputs: () => [hex('42aabb 4100')], call: splitPrefix },
  encodeCredential: {
    inputs: () => [
      { chain: [...pkis.c509.device.chain], send: 'kid', kid: hex('09') },
      { c509Credential: 'wrapped-array' },
    ],
    call: edhoc.encodeCredential,
  },
  inspectEdhocMessage: {
    inputs: () => [hex(`03 02 5820${'11'.repeat(32)} 42aabb 05 41cc`)],
    call: edhoc.inspectEdhocMessage,
  },
  errorMessageFor: { inputs: () => [new Error('any')], call: errorMessageFor },
  parseErrorMessage: { inputs: () => [hex('02 820203')], call: parseErrorMessage, outcome: ({ suites }) => suites },
  parseCcs: {
    inputs: () => [lamp.ccs.bytes, { kid: hex('09') }],
    call: parseCcs,
    outcome: ccsFacts,
    enters: entersCcs,
  },
  createCcs: {
    inputs: () => [{ publicKey: lamp.key.publicKey, subject: 'lamp', kid: hex('09') }],
    call: createCcs,
    outcome: ccsFacts,
    enters: entersCcs,
  },
  optionsForRetry: {
    inputs: () => [{ identity: { ...lamp }, trustedCcs: [] }, hex('02 03')],
    call: (options, message) => optionsForRetry(options, parseErrorMessage(message)),
    outcome: ({ peerSuites }) => peerSuites,
    enters: () => false,
  },
};

/** Options that may be overwritten: no list or map in them is shared with another test. */
function fresh({ identity, kids, trustedCcs, suites, ...others }, more) {
  return {
    ...others,
    identity: { ...identity, chain: identity.chain && [...identity.chain], kid: identity.kid?.slice() },
    kids: kids && new Map([...kids].map(([kid, chain]) => [kid.slice(), [...chain]])),
    trustedCcs: trustedCcs && [...trustedCcs],
    suites: suites && [...suites],
    time: new Date(),
    limits: { edhocEadItems: 9 },
    handledEad: [5],
    message4: true,
    ...more,
  };
}

const ead = (value) => [{ label: 5, critical: true, value: hex(value) }];
const transfer = (...values) => overwrite(values, { detaches: true });

/** Starts a call, and overwrites its arguments before it has finished. */
function disturbed(call, ...inputs) {
  const pending = call(...inputs);
  overwrite(inputs);
  return pending;
}

describe('what cose-c509/edhoc is given, and what it gives', () => {
  it('is tested for every function', () => {
    expect(Object.keys(edhoc).sort()).toEqual([...Object.keys(CALLS), 'EdhocPeerError', 'initiate', 'respond'].sort());
  });

  it.each(Object.keys(CALLS))('is not shared by %s', (name) => expectOwnership(CALLS[name]));

  it.each(FORMS)('is not shared by any step of a handshake with %s', async (form) => {
    const [left, right] = await pair({ forms: [form, form] });
    const seen = [];
    const hooks = {
      onUnverified: ({ gX, gY, unverifiedEad, unverifiedIdCred }) => transfer(gX, gY, unverifiedEad, unverifiedIdCred),
      authorize: (_, { gX, gY }) => seen.push([gX.slice(), gY.slice()]) > 0,
    };
    const initiator = await disturbed(initiate, fresh(left, { ...hooks, connectionId: hex('11'), ead3: ead('33') }));
    const more = { ...hooks, connectionId: hex('22'), ead2: ead('22'), ead4: ead('44') };
    const responder = await disturbed(respond, initiator.message1, fresh(right, more));
    transfer(initiator.message1, initiator.connectionId, responder.connectionId, responder.peerConnectionId);
    const second = await disturbed((message) => initiator.finish(message), responder.message2);
    transfer(responder.message2, initiator.peerConnectionId);
    const third = await disturbed((message) => responder.finish(message), second.message3);
    const fourth = await disturbed((message) => initiator.confirm(message), third.message4);
    expect([second.ead, third.ead, fourth.ead]).toEqual([ead('22'), ead('33'), ead('44')]);
    expect(seen[0]).toEqual(seen[1]);

    const sessions = [second.session, third.session];
    for (const session of sessions) {
      transfer(session.connectionId, session.peerConnectionId, session.oscore, session.exporter(0, hex(''), 16));
    }
    const [ours, theirs] = sessions.map(({ oscore }) => oscore);
    expect(ours).toEqual({ ...theirs, senderId: hex('22'), recipientId: hex('11') });
    expect([theirs.senderId, theirs.recipientId]).toEqual([hex('11'), hex('22')]);
  });

  it('keeps a demand that is changed in place', async () => {
    const [left, right] = await pair();
    const name = { subject: 'CN=lock' };
    const initiator = await initiate({ ...left, name });
    name.subject = 'CN=responder';
    const { message2 } = await respond(initiator.message1, right);
    expect(await rejection(initiator.finish(message2))).toEqual(failure('name-mismatch'));
    expect((await handshake({ ...left, name }, right)).left.peer.subject).toBe('CN=responder');
  });

  it('keeps what onUnverified gave', async () => {
    const [left, { kids, ...right }] = await pair({ forms: ['c509 by kid', 'c5c'] });
    const given = fresh({ ...right, kids }).kids;
    const onUnverified = ({ number }) => (number === 3 ? { kids: given, trustedCcs: () => void given.clear() } : true);
    expect((await handshake(left, { ...right, onUnverified })).right.peer.subject).toBe('CN=initiator');
  });
});
