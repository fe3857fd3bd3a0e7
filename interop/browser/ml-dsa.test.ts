import { createSign1, generateKey, issueCertificate } from 'cose-c509';
import { expect, onTestFinished, test } from 'vitest';
import { bundle } from './bundles.js';
import { launchChromium, openPage } from './chromium.js';

const VERIFIER = "export { createTrustStore, parseCertificates, verifySign1 } from 'cose-c509';";
const OPT_IN = "export { enableMlDsa } from 'cose-c509/ml-dsa';";

test('only a bundle that asks for ML-DSA holds it', async () => {
  const holdsIt = async (entry) => Object.keys((await bundle(entry)).inputs).some((file) => /post-quantum/.test(file));
  expect([await holdsIt("export * from 'cose-c509'"), await holdsIt(VERIFIER + OPT_IN)]).toEqual([false, true]);
});

test('Chromium names the way to enable ML-DSA, and then verifies with the same trust store', async () => {
  const rootKey = await generateKey('ML-DSA-65');
  const root = await issueCertificate({ profile: 'root', subject: 'CN=root', key: rootKey });
  const messages = [];
  for (const key of [await generateKey('ML-DSA-44'), await generateKey('ES256')]) {
    const issuer = { key: rootKey, chain: [root] };
    const chain = [await issueCertificate({ profile: 'device', subject: 'CN=sensor', key, issuer })];
    messages.push([...(await createSign1(Uint8Array.of(1), { identity: { key, chain } }))]);
  }
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const { page } = await openPage(browser);
  await page.addScriptTag({
    content: (await bundle(VERIFIER + OPT_IN, { format: 'iife', globalName: 'library' })).text,
  });
  const outcomes = await page.evaluate(
    async ({ anchor, messages }) => {
      const { createTrustStore, enableMlDsa, parseCertificates, verifySign1 } = globalThis.library;
      const trust = createTrustStore({ anchors: parseCertificates(Uint8Array.from(anchor)) });
      const attempt = (message) =>
        verifySign1(Uint8Array.from(message), { trust }).then(
          ({ signer }) => signer.subject,
          (error) => `${error.code}: ${error.message}`,
        );
      const before = await Promise.all(messages.map(attempt));
      enableMlDsa();
      return [...before, ...(await Promise.all(messages.map(attempt)))];
    },
    { anchor: [...root.bytes], messages },
  );
  const refusal = expect.stringMatching(/^algorithm-unsupported: .*call enableMlDsa\(\) of 'cose-c509\/ml-dsa'/);
  expect(outcomes).toEqual([refusal, refusal, 'CN=sensor', 'CN=sensor']);
});
