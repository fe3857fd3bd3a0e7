import fc from 'fast-check';
import { expect, test } from 'vitest';
import { initiate, parseErrorMessage, respond, splitPrefix } from '../../src/entries/edhoc.js';
import { CoseC509Error } from '../../src/support/errors.js';
import { bstr, craftMessage2, join } from './reference.js';
import { ccsParty, pair } from './support.js';

const SETTINGS = { seed: 9528, numRuns: 300 };
const edits = fc.array(fc.tuple(fc.nat(), fc.nat(2), fc.uint8Array({ maxLength: 3 })), { minLength: 1, maxLength: 3 });

/** Removes and inserts a few bytes, mostly near the start, where the structure is. */
function mutate(bytes, changes) {
  return changes.reduce((result, [position, removed, inserted]) => {
    const at = (position >> 1) % (position % 2 ? 12 : result.length + 1);
    return join(result.slice(0, at), inserted, result.slice(at + removed));
  }, bytes);
}

async function expectResultOrOwnError(work) {
  const outcome = await Promise.resolve()
    .then(work)
    .then(
      () => undefined,
      (error) => error,
    );
  expect(outcome === undefined || outcome instanceof CoseC509Error, String(outcome?.stack)).toBe(true);
}

test('a mutated message_1 gives a result or a CoseC509Error', async () => {
  const [initiator, responder] = await pair({ suite: 0 });
  const { message1 } = await initiate({ ...initiator, ead1: [{ label: 1, value: Uint8Array.of(1) }] });
  const property = fc.asyncProperty(edits, async (changes) => {
    const message = mutate(message1, changes);
    for (const read of [splitPrefix, parseErrorMessage, (bytes) => respond(bytes, responder)]) {
      await expectResultOrOwnError(() => read(message));
    }
  });
  await fc.assert(property, SETTINGS);
});

test('so does a mutated ID_CRED_R that is correctly signed', async () => {
  const [options, { identity }] = await pair({ suite: 0 });
  const { ccs } = await ccsParty('other', 'Ed25519', Uint8Array.of(1));
  const [leaf, ca] = identity.chain.map((certificate) => certificate.bytes);
  const seeds = [
    join([0xa1, 0x18, 25, 0x82], bstr(leaf), bstr(ca)),
    join([0xa1, 14], ccs.bytes),
    join([0xa2, 4, 0x41, 1, 2, 0x81, 4]),
  ];
  const property = fc.asyncProperty(fc.constantFrom(...seeds), edits, async (seed, changes) => {
    const initiator = await initiate({ ...options, trustedCcs: () => ccs });
    const fields = { key: identity.key, idCred: mutate(seed, changes), cred: join([0x8b], leaf) };
    const message2 = await craftMessage2(initiator.message1, fields);
    await expectResultOrOwnError(() => initiator.finish(message2));
  });
  await fc.assert(property, SETTINGS);
});
