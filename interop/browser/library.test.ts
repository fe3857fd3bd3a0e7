import { X509Certificate } from 'node:crypto';
import { afterAll, describe, expect, test } from 'vitest';
import { A1_DER, A1_REENCODED } from '../../test/helpers/appendix-a.js';
import { bundle, bundleAll, networkUseIn } from './bundles.js';
import { launchChromium, openPage } from './chromium.js';
import { party as node } from './party.js';

const browser = await launchChromium();
afterAll(() => browser.close());

// A file is a secure context, which WebCrypto needs for RSA keys.
const { page, requests, errors } = await openPage(browser);
const BLANK = new URL('blank.html', import.meta.url).href;
await page.goto(BLANK);
const script = await bundle("export * from './interop/browser/party.js'", { format: 'iife', globalName: 'library' });
await page.addScriptTag({ content: script.text });

const inPage = (name) => (argument) =>
  page.evaluate(([method, value]) => library.party[method](value), [name, argument]);
const chromium = Object.fromEntries(Object.keys(node).map((name) => [name, inPage(name)]));

test('the page has nothing of Node', async () => {
  expect(await page.evaluate('[typeof Buffer, typeof process, typeof require, typeof global]')).toEqual(
    Array(4).fill('undefined'),
  );
});

test('Chromium converts A.1 as the draft does', async () => {
  expect(await chromium.convert(A1_DER)).toEqual(A1_REENCODED);
  expect(await chromium.convert(A1_REENCODED)).toEqual(A1_DER);
});

test('OpenSSL accepts the signature on X.509 that Chromium issued', async () => {
  const { anchor, chain } = await chromium.enrol({ subject: 'sensor', algorithm: 'ES256', format: 'x509' });
  expect(new X509Certificate(chain).verify(new X509Certificate(anchor).publicKey)).toBe(true);
});

describe.each([
  ['from Chromium to Node', chromium, node],
  ['from Node to Chromium', node, chromium],
])('%s', (_, left, right) => {
  test.each([
    ['ES256', 'c509'],
    ['ES384', 'x509'],
    ['Ed25519', 'c509'],
    ['PS256', 'c509'],
  ])('a COSE_Sign1 with %s and %s verifies, unless it is changed', async (algorithm, format) => {
    const files = await left.enrol({ subject: 'sensor', algorithm, format });
    const message = await left.sign({ files, text: '21.5 °C' });
    expect(await right.verify({ message, anchor: files.anchor })).toEqual({ text: '21.5 °C', signer: 'CN=sensor' });
    message[message.length - 9] ^= 1;
    expect(await right.verify({ message, anchor: files.anchor })).toEqual({ code: 'signature-invalid' });
  });

  test.each([
    { method: 0, suite: 2, algorithm: 'ES256' },
    { method: 3, suite: 0, algorithm: 'Ed25519', keyAlgorithm: 'X25519' },
    { method: 0, suite: 4, algorithm: 'Ed25519' },
    { method: 3, suite: 24, algorithm: 'ES384', usage: 'key-agreement' },
  ])('EDHOC with $algorithm keys, case %#, leads to an OSCORE exchange', async ({ method, suite, ...keys }) => {
    const client = await left.enrol({ subject: 'client', ...keys });
    const server = await right.enrol({ subject: 'server', ...keys });
    const message1 = await left.initiate({ files: client, anchor: server.anchor, method, suite });
    const message2 = await right.respond({ files: server, anchor: client.anchor, message1 });
    const initiator = await left.finish(message2);
    const responder = await right.finish(initiator.message3);
    expect([initiator.peer, responder.peer]).toEqual(['CN=server', 'CN=client']);
    expect(initiator.exported).toHaveLength(16);
    expect(initiator.exported).toEqual(responder.exported);

    const request = await left.protectRequest('temperature');
    expect(Buffer.from(request.payload).includes('temperature')).toBe(false);
    expect(await left.readResponse(await right.answer(request))).toBe('at temperature');
    expect(await right.answer(request)).toEqual({ refused: 'oscore-replay' });
  });
});

test('the page made no request and had no error', () => {
  expect({ requests, errors }).toEqual({ requests: [BLANK], errors: [] });
});

describe('the bundles', async () => {
  const bundles = await bundleAll();
  const filesOf = (name) =>
    Object.keys(bundles[name].inputs).filter((file) => bundles[name].inputs[file].bytesInOutput > 0);

  test.each(Object.keys(bundles))('%s has no Node import and no network code', (name) => {
    const { text, imports } = bundles[name];
    expect(imports).toEqual([]);
    expect(text.match(/["'`]node:\w+|\bimport\(|\beval\(|new Function\b/g)).toBeNull();
    expect(networkUseIn(text)).toEqual([]);
    expect(filesOf(name)).toContain('dist/crypto/portable/hashes.js');
    expect(filesOf(name).filter((file) => /^dist\/(?:crypto\/node|coap|https|fetch|stores|cli)\//.test(file))).toEqual(
      [],
    );
  });

  test('network code would be noticed', () => {
    expect(networkUseIn('fetch(a); new WebSocket(a); globalThis.fetch(a); options.fetch(a)')).toHaveLength(3);
  });

  test('what is not imported is shaken out', () => {
    expect(filesOf('verify').filter((file) => /cose\/(?:en|de)crypt\.js|\/request\//.test(file))).toEqual([]);
    expect(filesOf('convert').filter((file) => /^dist\/(?:cose|headers|path)\//.test(file))).toEqual([]);
    const kilobytes = (bytes) => `${(bytes / 1000).toFixed(0)} kB`;
    for (const [name, { minified, gzip }] of Object.entries(bundles)) {
      process.stdout.write(`Bundle ${name}: ${kilobytes(minified)} minified, ${kilobytes(gzip)} gzip\n`);
    }
  });
});
