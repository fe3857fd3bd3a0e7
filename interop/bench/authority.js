import { execFileSync } from 'node:child_process';
import { appendFileSync, mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { generateKey } from 'cose-c509';
import { createAuthority, openAuthority, openFileLedger } from 'cose-c509/authority';
import { encodeLine } from '../../dist/authority/ledger/journal.js';
import { median, report, row } from './measure.js';

const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const SIZES = [1000, Number(process.env.BENCH_CERTIFICATES ?? 100_000)];
const REVOKED = 500;

const key = await generateKey();

/** Real certificates, which reach the journal without a flush each. Their names and serial numbers are all new. */
async function fill(directory, size) {
  await (await createAuthority(directory, { subject: 'CN=Bench CA' })).close();
  const journal = join(directory, 'ledger', 'journal');
  const real = await openFileLedger(join(directory, 'ledger'));
  let end = statSync(journal).size;
  const ledger = {
    last: async () => undefined,
    find: (...query) => real.find(...query),
    async append(entry) {
      const line = encodeLine(entry, end);
      appendFileSync(journal, line);
      end += line.length;
      return true;
    },
  };
  const filler = await openAuthority(directory, { ledger });
  await real.close();
  const serials = [];
  for (let n = 0; n < size; n++)
    serials.push((await filler.issue({ key, subject: `CN=device ${n}` })).certificate.serialNumber);
  const authority = await openAuthority(directory);
  for (const serialNumber of serials.slice(0, REVOKED)) await authority.revoke({ serialNumber });
  return { directory, authority };
}

/** By the clock, since the disk's work counts. The sizes take turns. */
async function ratio(label, ledgers, rounds, summary, work) {
  const times = ledgers.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const n of round % 2 ? [1, 0] : [0, 1]) {
      const start = performance.now();
      await work(ledgers[n], round);
      times[n].push(performance.now() - start);
    }
  }
  for (const [n, size] of SIZES.entries()) report(`${label}, with ${size} in the ledger`, summary(times[n]), 'ms');
  row(
    `${label}: ${SIZES[1].toLocaleString('en')} certificates in the ledger over 1,000`,
    summary(times[1]) / summary(times[0]),
    { atMost: 1.5 },
  );
}

export async function ledger() {
  const folder = mkdtempSync(join(tmpdir(), 'ledger-'));
  const ledgers = [];
  try {
    for (const size of SIZES) ledgers.push(await fill(join(folder, `of-${ledgers.length}`), size));
    // The mean, so that the appends that merge index files count.
    const mean = (times) => times.reduce((sum, time) => sum + time) / times.length;
    await ratio('Issue', ledgers, 500, mean, ({ authority }, round) =>
      authority.issue({ key, subject: `CN=new ${round}` }),
    );
    await ratio('A fresh c509 ca issue', ledgers, 15, median, ({ directory }, round) =>
      execFileSync(process.execPath, [
        MAIN,
        'ca',
        'issue',
        directory,
        '-q',
        '--key',
        join(directory, 'ca.key'),
        '--subject',
        `CN=fresh ${round}`,
      ]),
    );
    await ratio(`A CRL of ${REVOKED} entries`, ledgers, 15, median, ({ authority }) => authority.crl());
  } finally {
    for (const { authority } of ledgers) await authority.close();
    rmSync(folder, { recursive: true });
  }
}
