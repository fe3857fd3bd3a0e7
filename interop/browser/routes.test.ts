import { afterAll, expect, test } from 'vitest';
import { routeCases } from '../../test/crypto/route-cases.js';
import { expectedOutcomes } from '../../test/crypto/route-outcomes.js';
import { bundle } from './bundles.js';
import { launchChromium, openPage } from './chromium.js';

const browser = await launchChromium();
afterAll(() => browser.close());

const cases = routeCases();
const script = await bundle("export * from './test/crypto/route-outcomes.js'", {
  format: 'iife',
  globalName: 'library',
  conditions: ['cose-c509-source-portable'],
});

async function pageAt(url) {
  const { page } = await openPage(browser);
  await page.goto(url);
  await page.addScriptTag({ content: script.text });
  return page;
}

const outcomesIn = (page) => page.evaluate((all) => library.routeOutcomes(all), cases);

test("Chromium's WebCrypto changes no verdict, and is asked about each kind of key that it has", async () => {
  const page = await pageAt(new URL('blank.html', import.meta.url).href);
  await page.evaluate(() => {
    const verify = crypto.subtle.verify.bind(crypto.subtle);
    globalThis.accepted = new Set();
    crypto.subtle.verify = async (algorithm, key, ...rest) => {
      const isValid = await verify(algorithm, key, ...rest);
      if (isValid) accepted.add(key.algorithm.namedCurve ?? key.algorithm.name);
      return isValid;
    };
  });
  expect(await outcomesIn(page)).toEqual(expectedOutcomes(cases));
  expect(await page.evaluate('[...accepted].sort()')).toEqual([
    'Ed25519',
    'P-256',
    'P-384',
    'P-521',
    'RSA-PSS',
    'RSASSA-PKCS1-v1_5',
  ]);
});

test('a page without WebCrypto gives the same verdicts', async () => {
  const page = await pageAt('data:text/html,');
  expect(await page.evaluate('typeof crypto.subtle')).toBe('undefined');
  expect(await outcomesIn(page)).toEqual(expectedOutcomes(cases));
});
