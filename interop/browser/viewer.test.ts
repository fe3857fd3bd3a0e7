import { execSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { createSign, createSign1, exportPrivateKey, generateKey, issueCertificate, toCoseKey, toPem } from 'cose-c509';
import { afterAll, afterEach, expect, test } from 'vitest';
import { A1_DER, A1_NATIVE, A1_REENCODED, A3_DER } from '../../test/helpers/appendix-a.js';
import { hexOf, utf8 } from '../../test/helpers/bytes.js';
import { networkUseIn, ROOT } from './bundles.js';
import { launchChromium, openPage } from './chromium.js';

// The page is built by its own npm script, without the build that has run already.
const { scripts } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const PATH = join(ROOT, 'node_modules/.bin') + delimiter + process.env.PATH;
execSync(scripts.viewer.replace('npm run -s build && ', ''), {
  cwd: ROOT,
  env: { ...process.env, PATH },
  stdio: 'pipe',
});

const browser = await launchChromium();
afterAll(() => browser.close());
const url = (file) => pathToFileURL(join(ROOT, 'examples/viewer', file)).href;
const { page, requests, errors } = await openPage(browser, { viewport: { width: 1200, height: 900 } });
await page.goto(url('index.html'));

afterEach(() => {
  expect(errors.splice(0)).toEqual([]);
  expect(requests.toSorted()).toEqual(['dist/viewer.js', 'index.html', 'style.css'].map(url));
});

async function paste(input) {
  await page.fill('#input', typeof input === 'string' ? input : hexOf(input));
  await page.evaluate('new Promise(requestAnimationFrame)');
}

const texts = (selector) => page.locator(selector).allTextContents();
const everything = async () => `${await page.content()} ${await page.inputValue('#input')}`;
const widths = (selector) => page.$$eval(selector, (nodes) => nodes.map((node) => node.getBoundingClientRect().width));
const sum = (numbers) => numbers.reduce((total, number) => total + Number(number), 0);

async function drop(bytes) {
  await paste('');
  const dataTransfer = await page.evaluateHandle((content) => {
    const transfer = new DataTransfer();
    transfer.items.add(new File([content], 'dropped'));
    return transfer;
  }, bytes);
  await page.dispatchEvent('h1', 'drop', { dataTransfer });
  await page.waitForSelector('article');
}

const key = await generateKey('ES256');
const selfSigned = (subject, options) =>
  issueCertificate({ profile: 'device', issuer: 'self', subject, key, ...options });
const identity = { key, chain: [await selfSigned('CN=sensor 7')] };

test('it opens on a sample, converted as the draft does, and says that it verifies nothing', async () => {
  expect(await page.textContent('header')).toContain('This page verifies nothing.');
  expect(await texts('h2')).toEqual(['CN=01-23-45-FF-FE-67-89-AB']);
  expect(await texts('.hex')).toEqual([A1_DER, A1_REENCODED].map(hexOf));
  expect(await texts('.saving')).toEqual(['C509 is 56% smaller']);
});

test('each sample is shown without an error', async () => {
  const titles = [];
  for (const button of await page.locator('#samples button').all()) {
    await button.click();
    expect(await texts('.error')).toEqual([]);
    titles.push((await texts('h2'))[0]);
  }
  expect(titles).toEqual([expect.stringMatching(/^CN=/), expect.stringMatching(/Wt1234/), titles[0], 'COSE_Sign1']);
});

test('the bars account for every byte, on one scale', async () => {
  await drop(A3_DER);
  const totals = (await texts('.hex')).map((digits) => digits.length / 2);
  const sizes = (await texts('.meter')).map(Number);
  expect(totals[0]).toBe(A3_DER.length);
  expect([0, 1].map((column) => sum(sizes.filter((_, n) => n % 2 === column)))).toEqual(totals);
  const bars = await widths('.bar');
  const scale = Math.max(...bars) / Math.max(...sizes);
  expect(scale).toBeGreaterThan(0.2);
  for (const [n, size] of sizes.entries()) expect(bars[n]).toBeCloseTo(size * scale, 0);
  const segments = await widths('.stack span');
  expect(sum(segments.slice(9)) / sum(segments.slice(0, 9))).toBeCloseTo(totals[1] / totals[0], 2);
});

test('C509 is converted back, and saved', async () => {
  await page.setInputFiles('#file', { name: 'a', mimeType: 'text/plain', buffer: Buffer.from(A1_REENCODED) });
  await page.getByText('Read a file of 140 bytes').waitFor();
  const [download] = await Promise.all([page.waitForEvent('download'), page.click('text=Save certificate.der')]);
  expect(hexOf(readFileSync(await download.path()))).toBe(hexOf(A1_DER));
});

test('the revision can be chosen', async () => {
  await paste(A1_DER);
  await page.selectOption('#revision', 'draft-21');
  expect(await texts('.c509 .hex')).toEqual([`8b${hexOf(A1_REENCODED)}`]);
  await page.selectOption('#revision', 'draft-17');
});

test('a natively signed certificate says why it has no X.509 form', async () => {
  await paste(A1_NATIVE);
  expect(await texts('article .caution')).toEqual([expect.stringContaining('natively signed')]);
  expect(await texts('.hex')).toEqual([hexOf(A1_NATIVE)]);
});

test('a message shows its payload, its signers and their certificates', async () => {
  const message = await createSign(utf8('21.5 °C'), { signers: [identity, identity] });
  await drop(message);
  expect(await texts('h2')).toEqual(['COSE_Sign', 'CN=sensor 7', 'CN=sensor 7']);
  expect(await texts('article:first-child td')).toEqual(expect.arrayContaining(['21.5 °C', 'ES256']));
  expect(await texts('article:first-child th')).toContain('Signer 2: c5c (protected)');
});

test('markup in a name, an extension, a header or a payload stays text', async () => {
  const markup = '<img src=x onerror=alert(1)><script>alert(2)</script>';
  const subject = [[{ type: '2.5.4.3', stringType: 'utf8String', value: `${markup}\u202e` }]];
  const extensions = [{ name: 'subjectAltName', value: [{ type: 'dNSName', value: markup }] }];
  const chain = [await selfSigned(subject, { type: 3, extensions })];
  await paste(
    await createSign1(utf8(markup), { identity: { key, chain }, protectedHeaders: new Map([[markup, markup]]) }),
  );
  expect((await texts('h2'))[1]).toBe(`CN=${markup.replace(/[<>]/g, '\\$&')}\\E2\\80\\AE`);
  expect((await texts('td')).filter((text) => text === markup)).toHaveLength(2);
  expect(await page.locator('#output img, #output script').count()).toBe(0);
  expect(await everything()).not.toContain('\u202e');
});

test('the policy refuses markup from strings and inline script', async () => {
  await expect(page.evaluate('document.body.innerHTML = "<b>"')).rejects.toThrow(/TrustedHTML/);
  expect(await page.getAttribute('meta[http-equiv]', 'content')).toMatch(/^default-src 'none'; script-src 'self';/);
  await expect.poll(() => errors.length).toBe(1);
  errors.length = 0;
  expect(networkUseIn(readFileSync(new URL(url('dist/viewer.js')), 'utf8'))).toEqual([]);
});

const { d } = await exportPrivateKey(key, { format: 'jwk' });
const pem = await exportPrivateKey(key);
const akp = await generateKey('ML-DSA-44');
const { priv } = await exportPrivateKey(akp, { format: 'jwk' });
const secrets = [priv, d, hexOf(Buffer.from(d, 'base64url')).slice(0, 16), pem.split('\n')[1]];

test.each([
  ['PEM', pem],
  ['PEM that is cut short', pem.slice(0, 150)],
  ['PEM beside a certificate', toPem(await selfSigned('CN=a', { type: 3 })) + pem],
  ['a JWK', JSON.stringify(await exportPrivateKey(key, { format: 'jwk' }))],
  ['an ML-DSA JWK that is cut short', JSON.stringify(await exportPrivateKey(akp, { format: 'jwk' })).slice(0, -1)],
  ['an ML-DSA COSE_Key', await exportPrivateKey(akp, { format: 'cose-key' })],
  ['PKCS#8', await exportPrivateKey(key, { format: 'der' })],
  ['a COSE_Key', await exportPrivateKey(key, { format: 'cose-key' })],
  ['C509PEM', await exportPrivateKey(key, { format: 'c509-pem', chain: identity.chain })],
])('a private key is not shown: %s', async (_, input) => {
  await paste(input);
  expect(await page.textContent('#status')).toContain('held a private key');
  expect(await page.inputValue('#input')).toBe('');
  for (const secret of secrets) expect(await everything()).not.toContain(secret);
});

test('a private key inside a message is not shown', async () => {
  const payload = await exportPrivateKey(key, { format: 'der' });
  const message = await createSign1(payload, { identity, protectedHeaders: new Map([[99, [toCoseKey(key)]]]) });
  await drop(message);
  expect((await texts('td')).filter((text) => text.startsWith('Not shown'))).toHaveLength(2);
  for (const secret of secrets) expect(await everything()).not.toContain(secret);
  await paste(message);
  expect(await page.inputValue('#input')).toBe('');
});

test.each([
  ['prose!', /not PEM, base64 or hex \(input-unrecognized\)/],
  ['-----BEGIN CERTIFICATE-----\nAAAA', /no END line/],
  [hexOf(A1_NATIVE).slice(0, 100), /unexpected end/],
  [hexOf(A1_NATIVE).replace(/^02/, '07'), /certificate-type-unsupported/],
  ['d28101', /message-malformed/],
])('bad input %# gets its reason, in place of the last result', async (input, reason) => {
  await paste(A1_DER);
  await paste(input);
  expect(await texts('.error')).toEqual([expect.stringMatching(reason)]);
  expect(await texts('.hex')).toEqual([]);
});

test('a long bundle is cut short, and says so', async () => {
  await drop(new Uint8Array(Buffer.concat(Array(25).fill(A1_DER))));
  expect(await page.textContent('#status')).toContain('Showing the first 20 of 25 items.');
  expect(await texts('h2')).toHaveLength(20);
});

test('nothing overflows a narrow screen', async () => {
  await page.setViewportSize({ width: 360, height: 740 });
  await paste(A3_DER);
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
});
