import { createTrustStore } from '../../../src/entries/index.js';
import { RecipientIds } from '../../../src/gateway/peers/recipient-ids.js';
import { CoseC509Error } from '../../../src/support/errors.js';
import { runFleet } from '../../gateway/model.js';
import { createRandom } from '../engine/random.js';
import { withNetwork } from '../stand-ins/network.js';
import { party, root } from './material.js';

/** Each step may take a handshake. */
const MAX_PROGRAM_BYTES = 25;

// A one-byte identifier may go to another device after a restart. Only the keys then tell the two apart, and here every
// key opens every message. The model's own test has those identifiers, with real keys.
const { claim } = RecipientIds.prototype;
RecipientIds.prototype.claim = function (wish) {
  return claim.call(this, { ...wish, isShort: false });
};

/** The input is a program for the model of a gateway and its clients. It is refused if no request of it is answered. */
export async function fleet() {
  const identities = [];
  for (const name of ['gateway', 'a', 'b', 'c']) identities.push(await party(name));
  const [gateway, ...devices] = identities.map(({ key, chain }) => ({ key, chain }));
  const parties = { gateway, devices, trust: createTrustStore({ anchors: [root.certificate] }) };
  const { bytes } = createRandom(3);
  return {
    seeds: Array.from({ length: 6 }, (_, store) => Uint8Array.of(store, 0, 3, 6, 99, ...bytes(12))),
    async run(input) {
      const program = input.subarray(0, MAX_PROGRAM_BYTES);
      const { answered } = await withNetwork({ seed: input.length }, (network) => runFleet(network, parties, program));
      if (answered <= devices.length) throw new CoseC509Error('timeout', 'only the closing requests were answered');
    },
  };
}
