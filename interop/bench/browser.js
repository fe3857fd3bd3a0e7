import { BUDGETS, bundle, bundleAll } from '../browser/bundles.js';
import { launchChromium, openPage } from '../browser/chromium.js';
import { median, report, row } from './measure.js';

export async function chromium() {
  const script = await bundle("export * from './interop/bench/in-page.js'", { format: 'iife', globalName: 'bench' });
  const browser = await launchChromium();
  try {
    const { page } = await openPage(browser);
    await page.goto(new URL('../browser/blank.html', import.meta.url).href);
    await page.addScriptTag({ content: script.text });
    const rounds = await page.evaluate('bench.measure()');
    const typical = (pick) => median(rounds.map(pick));
    console.log(`\nChromium ${browser.version()}, by the wall clock`);
    report(
      'verifySign1, known signer',
      typical(({ known }) => known),
      'us',
    );
    report(
      'verifySign1, new chain',
      typical(({ fresh }) => fresh),
      'us',
    );
    report(
      'EDHOC, both roles',
      typical(({ edhoc }) => edhoc),
      'us',
    );
    report(
      'crypto.subtle.verify',
      typical(({ bare }) => bare),
      'us',
    );
    const label = 'Verify from a known signer in Chromium, over one bare `crypto.subtle.verify`';
    row(
      label,
      typical(({ known, bare }) => known / bare),
      { atMost: 1.5 },
    );
  } finally {
    await browser.close();
  }
}

export async function bundles() {
  console.log('\nBrowser bundles, minified');
  const sizes = await bundleAll();
  for (const [name, { minified, gzip }] of Object.entries(sizes)) {
    report(name, minified / 1000, 'kB', ` ${Math.round(gzip / 1000)} kB with gzip`);
  }
  for (const [name, { label, goal }] of Object.entries(BUDGETS)) {
    row(`Minified bundle of ${label}`, sizes[name].minified / 1000, { atMost: goal / 1000, unit: 'kB' });
  }
}
