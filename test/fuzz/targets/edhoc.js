import { encodeCbor, encodeSequence } from '../../../src/cbor/index.js';
import { decodeEad } from '../../../src/edhoc/ead.js';
import { decodeMessage1, decodePlaintext, unwrapMessage } from '../../../src/edhoc/messages.js';
import { scan } from '../../../src/edhoc/wire.js';
import {
  addPrefix,
  createCcs,
  errorMessageFor,
  initiate,
  optionsForRetry,
  parseCcs,
  parseErrorMessage,
  respond,
  splitPrefix,
} from '../../../src/entries/edhoc.js';
import { defaultLimits, generateKey, toCoseKey } from '../../../src/entries/index.js';
import { hex } from '../../helpers/bytes.js';
import { cast } from './cose.js';
import { attempt, checkBytes, checkPrintable, ignoreRefusal, variantOf } from './oracles.js';

const ead = [{ label: 5, value: hex('0102'), critical: true }, { label: 300 }];

/** Options for both roles, and the messages of a handshake for each way of sending a credential. */
async function handshakes() {
  const keyUsage = ['digitalSignature', 'keyAgreement'];
  const { identities, peer } = await cast('party', { keyUsage });
  const { key } = identities[0];
  const ccs = createCcs({ publicKey: key.publicKey, subject: 'party', kid: hex('2b') });
  const common = { ...peer, trustedCcs: [ccs], allowOwnIdentity: true, handledEad: [5], message4: true, suites: [2] };
  const optionsOf = (identity, method = 0) => [
    { ...common, identity, method, connectionId: hex('01') },
    { ...common, identity, connectionId: hex('f0') },
  ];
  const traces = [];
  for (const [n, identity] of [...identities, { key, ccs, send: 'kid' }, { key, ccs, send: 'ccs' }].entries()) {
    for (const method of [0, 3]) {
      const [left, right] = optionsOf(identity, method);
      const items = n % 2 ? ead : [];
      const initiator = await initiate({ ...left, ead1: items, ead3: items });
      const responder = await respond(initiator.message1, { ...right, ead2: items, ead4: items });
      const { message3 } = await initiator.finish(responder.message2);
      const { message4 } = await responder.finish(message3);
      traces.push([initiator.message1, responder.message2, message3, message4]);
    }
  }
  const byMethod = [0, 3].map((method, n) => ({ options: optionsOf(identities[2], method), trace: traces[4 + n] }));
  return { traces, byMethod };
}

/** Whatever a step rejects with must make an error message that the peer can read. */
function answer(error) {
  ignoreRefusal(error);
  const message = errorMessageFor(error);
  if (message !== undefined) parseErrorMessage(message);
  throw error;
}

// A handshake costs as much as twenty parses. Each input goes to the message's parser, and one in eight of those that
// pass goes on into a live handshake.
const LIVE = [true, ...Array(7).fill(false)];
const goesLive = (input) => variantOf(input, LIVE);
const ERRORS = [
  [1, 'no'],
  [2, [6, 2]],
  [2, 3],
  [3, true],
].map(encodeSequence);

export async function message1() {
  const { traces, byMethod } = await handshakes();
  const [left, right] = byMethod[0].options;
  const offered = encodeSequence([3, [6, 2], traces[0][0].subarray(4, 36), hex('aabb'), 0, hex('00')]);
  return {
    seeds: [...traces.slice(0, 4).map(([message]) => message), offered, addPrefix(offered), ...ERRORS],
    run(input) {
      const prefixed = attempt(() => splitPrefix(input));
      if (prefixed) checkBytes(addPrefix(prefixed.message, prefixed.connectionId), input, 'a prefix comes back');
      const error = attempt(() => parseErrorMessage(input));
      if (error) {
        checkPrintable(error.message, "a peer's error");
        return attempt(() => optionsForRetry(left, error));
      }
      decodeMessage1(input, defaultLimits);
      if (goesLive(input)) return respond(input, right).catch(answer);
    },
  };
}

/** The input is PLAINTEXT_2, which the transparent back end sends as it is. */
export async function plaintext2() {
  const { traces, byMethod } = await handshakes();
  const contents = traces.map((trace) => unwrapMessage(trace[1], 'message_2', defaultLimits));
  const gY = contents[0].subarray(0, 32);
  return {
    seeds: contents.map((content) => content.subarray(32)),
    async run(input) {
      const { signatureOrMac } = decodePlaintext(2, input, defaultLimits);
      if (!goesLive(input)) return;
      const initiator = await initiate(byMethod[signatureOrMac.length > 8 ? 0 : 1].options[0]);
      await initiator.finish(encodeCbor(Buffer.concat([gY, input]))).catch(answer);
    },
  };
}

/** The input is PLAINTEXT_3. */
export async function plaintext3() {
  const { traces, byMethod } = await handshakes();
  const contents = traces.map((trace) => unwrapMessage(trace[2], 'message_3', defaultLimits));
  const tag = contents[0].subarray(-8);
  return {
    seeds: contents.map((content) => content.subarray(0, -8)),
    async run(input) {
      const { signatureOrMac } = decodePlaintext(3, input, defaultLimits);
      if (!goesLive(input)) return;
      const { options, trace } = byMethod[signatureOrMac.length > 8 ? 0 : 1];
      const responder = await respond(trace[0], options[1]);
      await responder.finish(encodeCbor(Buffer.concat([input, tag]))).catch(answer);
    },
  };
}

/** The input is message_2, message_3 or message_4 as it is on the wire, and is tried in the place of each. */
export async function laterMessages() {
  const { traces, byMethod } = await handshakes();
  const { options, trace } = byMethod[1];
  const steps = [
    async (input) => (await initiate(options[0])).finish(input),
    async (input) => (await respond(trace[0], options[1])).finish(input),
    async (input) => {
      const initiator = await initiate(options[0]);
      await initiator.finish(trace[1]);
      await initiator.confirm(input);
    },
  ];
  const schedule = [...steps, ...Array(21).fill(undefined)];
  return {
    seeds: [...trace.slice(1), ...traces[3].slice(1)],
    async run(input) {
      await variantOf(input, schedule)?.(input).catch(answer).catch(ignoreRefusal);
      const plaintext = unwrapMessage(input, 'message_4', defaultLimits).subarray(0, -8);
      attempt(() => decodeEad(scan(plaintext, 'PLAINTEXT_4', defaultLimits), 'EAD_4', defaultLimits));
    },
  };
}

export async function ccs() {
  const keys = await Promise.all(['P-256', 'Ed25519', 'X25519'].map((curve) => generateKey(curve)));
  const claims = new Map([
    [4, 2 ** 32],
    [5, 0],
    [8, new Map([[1, new Map([...toCoseKey(keys[0].publicKey), [3, -7], [4, [2, 7]]])]])],
  ]);
  return {
    seeds: [
      ...keys.map(({ publicKey }) => createCcs({ publicKey, subject: 'a', kid: hex('2b') }).bytes),
      encodeCbor(claims),
    ],
    run: (input) => checkBytes(parseCcs(input).bytes, input, 'a CCS keeps its bytes'),
  };
}
