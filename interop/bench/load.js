import { setTimeout as sleep } from 'node:timers/promises';
import { createSign1, createTrustStore, defaultLimits, issueCertificate, verifySign1 } from 'cose-c509';
import { crlWith, der, repeat, TIME } from '../../test/fuzz/limits/builders.js';
import { createFixtures, PAYLOAD } from './fixtures.js';
import * as floor from './floors.js';
import { median, report, row } from './measure.js';

// Many calls at once. These are by the wall clock, so they need a machine that is otherwise idle.

const ROUNDS = 11;
const { ca, device, anchors, trust } = await createFixtures();
const message = await createSign1(PAYLOAD, { identity: device });
const verifyKnown = () => verifySign1(message, { trust });

async function elapsed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

function bareLoop(count) {
  for (let i = 0; i < count; i++) floor.verify();
}

/** Makes `count` calls, `width` at a time. */
function inFlight(width, count, call) {
  let left = count;
  const caller = async () => {
    while (left-- > 0) await call();
  };
  return Promise.all(Array.from({ length: width }, caller));
}

/** The longest time for which a timer of 1 ms is kept waiting while `work` runs. */
async function longestStall(work) {
  let [last, longest] = [performance.now(), 0];
  const tick = () => {
    const now = performance.now();
    [last, longest] = [now, Math.max(longest, now - last)];
  };
  const timer = setInterval(tick, 1);
  await work();
  tick();
  clearInterval(timer);
  return longest;
}

/** Each of `measures` in turn, for some rounds. Gives a function from a round's figures to their median. */
async function interleave(measures, count = ROUNDS) {
  const rounds = [];
  for (let round = 0; round < count; round++) {
    const figures = {};
    for (const [name, measure] of Object.entries(measures)) {
      await sleep(5);
      figures[name] = await measure();
    }
    rounds.push(figures);
  }
  return (pick) => median(rounds.map(pick));
}

export async function flight() {
  const count = 2000;
  await inFlight(200, 20_000, verifyKnown);
  const typical = await interleave({
    ours: () => elapsed(() => inFlight(200, count, verifyKnown)),
    pool: () => elapsed(() => inFlight(200, count, floor.verifyInPool)),
    loop: () => elapsed(() => bareLoop(count)),
  });
  console.log('\nVerifications from a known signer, 200 in flight');
  const labels = { ours: 'cose-c509', pool: 'bare, in the thread pool', loop: 'bare, in a synchronous loop' };
  for (const [name, label] of Object.entries(labels)) report(label, (1000 * count) / typical((one) => one[name]), '/s');
  const label = 'Throughput with 200 verifications in flight, over a bare synchronous loop';
  row(
    label,
    typical(({ ours, loop }) => loop / ours),
    { atLeast: 1.25 },
  );
}

export async function stall() {
  const count = 1000;
  const strangers = [];
  for (let i = 0; i < count; i++) {
    const leaf = await issueCertificate({ profile: 'device', subject: `CN=sensor ${i}`, key: device.key, issuer: ca });
    strangers.push(await createSign1(PAYLOAD, { identity: { key: device.key, chain: [leaf, ...ca.chain] } }));
  }
  const verifyNew = (store) => Promise.all(strangers.map((each) => verifySign1(each, { trust: store })));
  await inFlight(count, 20_000, verifyKnown);
  const typical = await interleave({
    known: () => longestStall(() => Promise.all(Array.from({ length: count }, verifyKnown))),
    fresh: () => longestStall(() => verifyNew(createTrustStore({ anchors }))),
    loop: () => elapsed(() => bareLoop(count)),
  });
  console.log('\nThe longest stall of the event loop when 1,000 verifications start in one turn');
  report(
    'from a known signer',
    typical(({ known }) => known),
    'ms',
  );
  report(
    'from 1,000 new signers',
    typical(({ fresh }) => fresh),
    'ms',
  );
  report(
    '1,000 bare checks in a synchronous loop',
    typical(({ loop }) => loop),
    'ms',
  );
  const label = "Longest stall with 1,000 in flight, over that loop's time for the 1,000";
  row(
    label,
    typical(({ known, loop }) => known / loop),
    { atMost: 0.35 },
  );
}

export async function crls() {
  const entries = repeat(der(0x30, '020440000000', TIME), (defaultLimits.crlBytes - 1000) / 23);
  for (let at = 0; at < entries.length; at += 23) entries.writeUInt32BE(0x40000000 + at, at + 4);
  const crl = crlWith(entries);
  const load = () => createTrustStore({ anchors }).loadCrls([crl]);
  const measures = {
    atOnce: () => elapsed(() => createTrustStore({ anchors }).replaceCrls([crl])),
    total: () => elapsed(load),
    stall: () => longestStall(load),
  };
  const typical = await interleave(measures, 3);
  console.log(`\nA CRL of 16 MiB with ${Math.floor(entries.length / 23).toLocaleString('en')} entries`);
  report(
    'replaceCrls, which does not pause',
    typical(({ atOnce }) => atOnce),
    'ms',
  );
  report(
    'loadCrls',
    typical(({ total }) => total),
    'ms',
  );
  row(
    'Longest stall while `loadCrls` reads 16 MiB',
    typical(({ stall }) => stall),
    { atMost: 50, unit: 'ms' },
  );
}
