import { execFileSync, execSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import {
  createCrl,
  createCwt,
  createRequest,
  createSign,
  createSign1,
  encodeCoseCertificates,
  exportPrivateKey,
  generateKey,
  issueCertificate,
  parseCertificate,
  toC509,
  toCoseKey,
  toJwk,
  toPem,
} from 'cose-c509';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { A1_DER, A1_NATIVE, A1_REENCODED, A3_DER } from '../../test/helpers/appendix-a.js';
import { hex, hexOf, utf8 } from '../../test/helpers/bytes.js';
import { BROWSERS } from './browsers.js';
import { networkUseIn, ROOT } from './bundles.js';
import { DESKTOP, openViewer, urlOf } from './viewer-page.js';

// The page is built by its own npm script, without the build that has run already.
const { scripts } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const PATH = join(ROOT, 'node_modules/.bin') + delimiter + process.env.PATH;
execSync(scripts.viewer.replace('npm run -s build && ', ''), {
  cwd: ROOT,
  env: { ...process.env, PATH },
  stdio: 'pipe',
});

const sum = (numbers) => numbers.reduce((total, number) => total + Number(number), 0);
const matching = (...patterns) => patterns.map((pattern) => expect.stringMatching(pattern));
const inDays = (days) => new Date(Date.now() + days * 86_400_000);

async function issue(profile, subject, issuer, options) {
  const key = await generateKey('ES256');
  const certificate = await issueCertificate({ profile, subject, key, issuer, format: 'x509', ...options });
  return { key, chain: [certificate, ...(issuer?.chain?.filter((each) => each.issuer !== each.subject) ?? [])] };
}
const root = await issue('root', 'CN=Root');
const namesake = await issue('root', 'CN=Root');
const ca = await issue('intermediate', 'CN=Factory', root);
const identity = await issue('device', 'CN=sensor 7', ca);
const other = await issue('device', 'CN=sensor 8', ca);
const { key, chain } = identity;
const sign = (payload, options) => createSign1(payload, { identity, ...options });
const message = await sign(utf8('21.5 °C'));
const byThumbprint = await sign(utf8('a'), { identity: { ...identity, send: 'thumbprint' } });
const crl = await createCrl({ issuer: ca, revoked: [chain[0]], number: 7, nextUpdate: inDays(1) });

const jwk = await exportPrivateKey(key, { format: 'jwk' });
const pem = await exportPrivateKey(key);
const der = await exportPrivateKey(key, { format: 'der' });
const coseKey = await exportPrivateKey(key, { format: 'cose-key' });
const akp = await generateKey('ML-DSA-44');
const akpJwk = await exportPrivateKey(akp, { format: 'jwk' });
const secrets = [akpJwk.priv, jwk.d, hexOf(Buffer.from(jwk.d, 'base64url')).slice(0, 16), pem.split('\n')[1]];
const PRIVATE_KEYS = {
  PEM: pem,
  'PEM that is cut short': pem.slice(0, 150),
  'PEM without its first and last lines, cut short': pem.slice(28, 150),
  'PEM beside a certificate': toPem(chain[0]) + pem,
  'a JWK': JSON.stringify(jwk),
  'an ML-DSA JWK that is cut short': JSON.stringify(akpJwk).slice(0, -1),
  'an ML-DSA COSE_Key': await exportPrivateKey(akp, { format: 'cose-key' }),
  'PKCS#8': der,
  'PKCS#8 after a certificate': Buffer.concat([A1_DER, der]),
  'a COSE_Key': coseKey,
  'a COSE_Key that is cut short': hexOf(coseKey).slice(0, -3),
  C509PEM: await exportPrivateKey(key, { format: 'c509-pem', chain: [toC509(chain[0])] }),
  'a message within a message': await sign(await sign(der)),
  'the same, a byte longer': await sign(await sign(der, { protectedHeaders: new Map([[99, 0]]) })),
};

const LONG_NAMES = Array.from({ length: 30 }, (_, n) => `host-${n}.${'long-label-'.repeat(5)}example.com`);
const byOpenssl = (...args) =>
  execFileSync('openssl', ['req', '-x509', '-newkey', 'ed25519', '-nodes', '-keyout', '-', ...args], {
    encoding: 'utf8',
    stdio: 'pipe',
  }).replace(/^.*(?=-----BEGIN CERT)/s, '');
const crowded = byOpenssl(
  ...['-subj', '/CN=crowded', '-set_serial', '0x0abc01'],
  ...['-addext', `subjectAltName=IP:2001:db8::1,${LONG_NAMES.map((name) => `DNS:${name}`)}`],
  ...['-addext', 'sbgp-ipAddrBlock=IPv4:192.0.2.0/24,IPv6:2001:db8::/32'],
  ...['-addext', 'sbgp-autonomousSysNum=AS:64496-64511'],
);
const UNCONVERTIBLE = [
  [byOpenssl('-subj', '/CN=a+O=b', '-multivalue-rdn'), /Its issuer joins several attributes/],
  [byOpenssl('-subj', '/CN=a', '-set_serial', '-5'), /Its serial number is negative/],
];

test('the script holds no network code', () => {
  // Copy uses the one member of navigator that reaches no network.
  const script = readFileSync(new URL(urlOf('dist/viewer.js')), 'utf8').replace('navigator.clipboard', 'clipboard');
  expect(networkUseIn(script)).toEqual([]);
});

// The browsers run side by side, and the tests of each in turn.
describe.concurrent.each(Object.keys(BROWSERS))('in %s', (name) => {
  let viewer;
  beforeAll(async () => {
    viewer = await openViewer(name);
  });
  afterAll(() => viewer?.close());
  afterEach(() => {
    expect(viewer.errors.splice(0)).toEqual([]);
    expect(viewer.requests.filter((url) => !url.startsWith(urlOf('')) && !/^(blob|data):/.test(url))).toEqual([]);
  });

  const texts = (selector) => viewer.texts(selector);
  const titles = () => texts('#answer .title');
  const verdicts = () => texts('#answer .verdict');
  const everything = async () =>
    [await viewer.page.content(), await viewer.value(), await viewer.value('#anchor-text')].join();
  async function expectNoSecret() {
    const content = await everything();
    expect(secrets.filter((secret) => content.includes(secret))).toEqual([]);
  }

  describe.sequential('input', () => {
    test('it opens on a sample, and each paste takes the place of what was there', async () => {
      expect(await titles()).toEqual(matching(/Wt1234/));
      expect(await viewer.value()).toBe('');
      await viewer.paste(toPem(chain[0]));
      expect(await titles()).toEqual(['CN=sensor 7']);
      await viewer.paste(A1_DER);
      expect(await titles()).toEqual(['CN=01-23-45-FF-FE-67-89-AB']);
      expect(await texts('.hex')).toEqual([A1_DER, A1_REENCODED].map(hexOf));
      await viewer.paste('prose!', 'h1');
      expect([await titles(), await viewer.value()]).toEqual([['Not recognised'], 'prose!']);
    });

    test('Clear empties the box and the answer, and typing is read', async () => {
      await viewer.click('Clear');
      expect([await viewer.value(), await texts('.finding, article')]).toEqual(['', []]);
      await viewer.type('d28101');
      expect(await texts('.note')).toEqual(matching(/message-malformed/));
    });

    test.each(['drop', 'open'])('%s shows every file, and links a chain across them', async (action) => {
      await viewer[action]({ 'ca.pem': toPem(ca.chain), 'notes.txt': 'hello!', 'leaf.der': chain[0].bytes });
      expect(await titles()).toEqual(['2 certificates', 'CN=Factory', 'Not recognised', 'CN=sensor 7']);
      expect(await texts('#answer .kind')).toEqual(matching(/^Chain/, /ca.pem$/, /^notes.txt$/, /leaf.der$/));
      expect(await texts('article:first-child > table tbody th')).toEqual(['CN=sensor 7', 'CN=Factory']);
    });

    test('a long bundle comes a page at a time', async () => {
      await viewer.drop({ bundle: Buffer.concat(Array(21).fill(A1_DER)) });
      expect(await texts('.notice')).toEqual(['Showing 20 of 22.']);
      await viewer.click('Show 2 more');
      expect(await titles()).toHaveLength(22);
    });

    test.each(['{"name": "sensor"}', '{"d": 1}', '[1, 2, 3]', '83010203'])(
      '%s is not recognised, and stays',
      async (text) => {
        await viewer.paste(text);
        expect([await titles(), await viewer.value()]).toEqual([['Not recognised'], text]);
        expect(await texts('.note')).toEqual(matching(/reads X.509 and C509 certificates.*PEM, base64 or hex/));
      },
    );

    test('a public JWK is a public key', async () => {
      await viewer.paste(JSON.stringify(toJwk(key.publicKey)));
      expect([await texts('#answer .kind'), await titles()]).toEqual([['Public key'], ['P-256']]);
    });

    test.each([
      ['bad base64', (block) => block.replace('\nMI', '\n!!')],
      ['a lost line', (block) => block.replace(/\n.{64}\n(.{64})\n/, '\n$1\n')],
      ['no END line', (block) => block.replace(/-----END.*/, '')],
      ['no BEGIN line', (block) => block.replace(/-----BEGIN.*/, '')],
    ])('a block with %s is named, and the others are shown', async (_, damage) => {
      await viewer.paste(toPem(chain[0]) + damage(toPem(chain[1])) + toPem(root.chain));
      expect(await titles()).toEqual(['2 certificates', 'CN=sensor 7', 'Cannot be read', 'CN=Root']);
      expect(await texts('.failed .kind')).toEqual(['block 2 of 3']);
    });

    test('so is one in a binary file, or in a message', async () => {
      await viewer.drop({ cut: Buffer.concat([chain[0].bytes, chain[1].bytes.subarray(0, 99)]) });
      expect(await titles()).toEqual(['CN=sensor 7', 'Cannot be read']);
      await viewer.paste(
        hexOf(message).replace(hexOf(chain[1].bytes.subarray(0, 12)), (head) => `${head.slice(0, 16)}ffffffff`),
      );
      expect(await titles()).toEqual(['COSE_Sign1', 'CN=sensor 7', 'Cannot be read']);
      expect(await texts('.failed .kind')).toEqual(['x5chain, certificate 2 of 2']);
    });
  });

  describe.sequential('certificates', () => {
    test('long names, IPv6, RPKI resources and a leading zero are whole, as inspect prints them', async () => {
      await viewer.paste(crowded);
      const shown = await texts('td, li');
      const resources = ['IPv4: 192.0.2.0/24', 'IPv6: 2001:db8::/32', 'AS numbers: 64496-64511'];
      const expected = ['0a:bc:01', 'ip:2001:db8::1', ...resources, ...LONG_NAMES.map((each) => `dns:${each}`)];
      expect(shown).toEqual(expect.arrayContaining(expected));
      const printed = execFileSync(process.execPath, [join(ROOT, 'dist/cli/main.js'), 'inspect', '-'], {
        input: crowded,
        encoding: 'utf8',
      });
      expect(expected.filter((text) => !printed.includes(text))).toEqual([]);
    });

    test('a natively signed one gets no warning', async () => {
      await viewer.paste(A1_NATIVE);
      expect(await texts('.note, .failed')).toEqual([]);
      expect(await texts('.hex')).toEqual([hexOf(A1_NATIVE)]);
    });

    test.each(UNCONVERTIBLE)('one that cannot be converted says why in plain words (%#)', async (input, reason) => {
      await viewer.paste(input);
      expect(await texts('.note')).toEqual(matching(reason));
    });

    test('the bars account for every byte, on one scale', async () => {
      await viewer.paste(A3_DER);
      const totals = [A3_DER.length, toC509(parseCertificate(A3_DER)).bytes.length];
      expect(await texts('.saving')).toEqual(matching(`^C509 saves ${totals[0] - totals[1]} bytes`));
      const sizes = (await texts('.meter')).map(Number);
      expect([0, 1].map((column) => sum(sizes.filter((_, n) => n % 2 === column)))).toEqual(totals);
      const widths = async (selector) => (await viewer.boxes(selector)).map(({ width }) => width);
      const bars = await widths('.bar');
      const scale = Math.max(...bars) / Math.max(...sizes);
      expect(scale).toBeGreaterThan(0.2);
      for (const [n, size] of sizes.entries()) expect(bars[n]).toBeCloseTo(size * scale, 0);
      const segments = await widths('.stack span');
      expect(sum(segments.slice(9)) / sum(segments.slice(0, 9))).toBeCloseTo(totals[1] / totals[0], 2);
    });

    test('C509 is converted back and saved, and X.509 is copied in the chosen revision', async () => {
      await viewer.paste(A1_REENCODED);
      expect(await texts('.saving')).toEqual(['C509 saves 176 bytes (56%)']);
      await viewer.click('Save DER');
      expect(await viewer.saved('certificate.der')).toEqual(A1_DER);
      await viewer.paste(A1_DER);
      await viewer.choose('draft-21');
      await viewer.click('Copy hex');
      await expect.poll(() => texts('#announcement')).toEqual(['Copied']);
      await viewer.pasteClipboard();
      expect(await viewer.value()).toBe(`8b${hexOf(A1_REENCODED)}`);
      await viewer.choose('draft-17');
    });

    test('a chain has its saving, and is saved as COSE_C509 in either revision, end entity first', async () => {
      await viewer.paste(toPem(chain.toReversed()));
      const saved = sum(chain.map((each) => each.bytes.length - toC509(each).bytes.length));
      expect((await texts('.saving'))[0]).toMatch(`C509 saves ${saved} bytes`);
      for (const revision of ['draft-17', 'draft-21']) {
        await viewer.click('Save', `.${revision}`);
        const file = encodeCoseCertificates(chain.map((each) => toC509(each, { revision })));
        expect(hexOf(await viewer.saved(`chain-${revision}.c509`))).toBe(hexOf(file));
      }
    });
  });

  describe.sequential('messages, tokens, CRLs and requests', () => {
    test.each([
      ['a chain', () => message, /^Not verified Claims to be signed by CN=sensor 7\./],
      [
        'a bag',
        () => sign(utf8('a'), { identity: { ...identity, send: 'bag' } }),
        /^Not verified Claims to be signed by CN=sensor 7\./,
      ],
      ['a thumbprint', () => byThumbprint, /^Not verified .* the holder of x5t \[-16, h'/],
      ['two chains', () => createSign(utf8('a'), { signers: [identity, other] }), /CN=sensor 7, and by CN=sensor 8\./],
    ])('a message with %s names who claims to have signed it', async (_, make, claim) => {
      await viewer.paste(await make());
      expect((await verdicts())[0]).toMatch(claim);
    });

    test("a chain under C2PA's text label is shown", async () => {
      await viewer.paste(await sign(utf8('a'), { labels: { x5chain: 'x5chain' }, detached: true }));
      expect(await titles()).toEqual(['COSE_Sign1', '2 certificates', 'CN=sensor 7', 'CN=Factory']);
      expect((await verdicts())[0]).toMatch(/signed by CN=sensor 7\. Its payload is detached/);
    });

    test.each([
      ['{"d": "2026-01-01", "priv": true}'],
      ['Keep your PRIVATE KEY safe'],
      ['[1, 2, 3]', '83010203'],
      ['{1: 2, -4: 5}', 'a201022305'],
      ['3009020101020102020103', '3009020101020102020103'],
    ])('the payload %s is shown', async (shown, digits) => {
      const input = hexOf(await sign(digits ? hex(digits) : utf8(shown)));
      await viewer.paste(input);
      expect([await texts('.payload'), await viewer.value()]).toEqual([[shown], input]);
    });

    test('a CWT shows its claims, a CRL its entries, and a request all but its password', async () => {
      const token = await createCwt({ sub: 'door', exp: new Date('2100-01-01') }, { identity });
      const request = await createRequest({ key, subject: 'CN=new', challengePassword: 'hunter2' });
      await viewer.drop({ crl, request: request.bytes, token });
      expect((await titles()).slice(0, 3)).toEqual(['CN=Factory', 'CN=new', 'CWT in a COSE_Sign1']);
      expect(await texts('tr')).toEqual(
        expect.arrayContaining(
          matching('^Number7', /^Certificates listed1[\da-f:]+: unspecified/, /sub\)"door"/, /exp\)2100-01-01T/),
        ),
      );
      expect((await verdicts())[1]).toMatch(/^Not verified .* correctly signed with its own key/);
      expect(await everything()).not.toMatch(new RegExp(`hunter2|${hexOf(utf8('hunter2'))}`));
      await viewer.paste(request.bytes.with(-1, request.bytes.at(-1) ^ 1));
      expect(await verdicts()).toEqual(matching(/^Check failed/));
    });

    test('each sample is shown, and its root serves no other input', async () => {
      await viewer.click('Samples');
      const states = [];
      for (const sample of await texts('#samples button')) {
        await viewer.click(sample, '#samples');
        states.push((await texts('.badge'))[0]);
      }
      expect(states.map((state) => state.replace('Not verified', '-')).join(' ')).toBe(
        '- - - Verified Verified Verified - -',
      );
      await viewer.click('Samples');
      await viewer.paste(message);
      expect((await verdicts())[0]).toMatch(/Add a trust anchor/);
    });
  });

  describe.sequential('with a trust anchor', () => {
    beforeAll(() => viewer.click('Trust anchor'));
    afterAll(async () => {
      await viewer.click('Clear anchors');
      await viewer.click('Trust anchor');
    });

    test('claimed turns into verified, and back when it is cleared', async () => {
      await viewer.paste(message);
      await viewer.paste(toPem(root.chain), '#anchor-text');
      expect(await verdicts()).toEqual(
        matching(/^Verified Signed by CN=sensor 7, under .* CN=Root/, /^Verified/, /^Verified/),
      );
      await viewer.click('Clear anchors');
      expect(await texts('.badge')).toEqual(Array(3).fill('Not verified'));
    });

    test.each([
      [
        'a changed payload',
        () => ({ a: hexOf(message).replace(hexOf(utf8('21.5')), hexOf(utf8('99.9'))) }),
        /\(signature-invalid\)/,
      ],
      ['a revoked signer', () => ({ message, crl }), /\(certificate-revoked\)/],
      [
        'an expired token',
        async () => ({ a: await createCwt({ exp: inDays(-1) }, { identity }) }),
        /\(token-expired\)/,
      ],
      ['a missing issuer', () => ({ a: chain[0].bytes }), /CN=Factory/],
    ])('%s names the check that failed', async (_, files, reason) => {
      await viewer.drop({ root: root.chain[0].bytes }, '#anchor-text');
      await viewer.drop(await files());
      expect((await verdicts())[0]).toMatch(/^Check failed/);
      expect((await verdicts())[0]).toMatch(reason);
    });

    test('a root among the input is not trusted, even under the name of an anchor', async () => {
      await viewer.drop({ root: namesake.chain[0].bytes }, '#anchor-text');
      await viewer.drop({ message, root: root.chain[0].bytes });
      expect(await texts('.badge')).toEqual(Array(4).fill('Check failed'));
    });

    test('a signer that is named by thumbprint is found among the files, and an end entity can be pinned', async () => {
      await viewer.drop({ root: root.chain[0].bytes }, '#anchor-text');
      await viewer.drop({ byThumbprint, chain: toPem(chain) });
      expect((await verdicts())[0]).toMatch(/^Verified Signed by CN=sensor 7/);
      await viewer.drop({ pinned: chain[0].bytes }, '#anchor-text');
      await viewer.drop({ byThumbprint, sibling: other.chain[0].bytes });
      expect(await texts('.badge')).toEqual(['Verified', 'Check failed']);
    });

    test('ML-DSA is verified', async () => {
      const certificate = await issueCertificate({ profile: 'device', issuer: 'self', subject: 'CN=pq', key: akp });
      await viewer.drop({ pinned: certificate.bytes }, '#anchor-text');
      await viewer.drop({ a: await createSign1(utf8('a'), { identity: { key: akp, chain: [certificate] } }) });
      expect((await verdicts())[0]).toMatch(/^Verified Signed by CN=pq/);
    });

    test('a private key is no anchor, and does not stay', async () => {
      await viewer.paste(pem, '#anchor-text');
      expect(await texts('.notice')).toEqual(matching(/held a private key/, /cannot be used/));
      await expectNoSecret();
    });
  });

  describe.sequential('safety', () => {
    test.each(Object.keys(PRIVATE_KEYS))('a private key does not stay: %s', async (form) => {
      await viewer.paste(PRIVATE_KEYS[form]);
      expect([await viewer.value(), await texts('.notice')]).toEqual(['', matching(/held a private key/)]);
      await expectNoSecret();
    });

    test('a private key in a payload or a header is not shown', async () => {
      await viewer.drop({ a: await sign(der, { protectedHeaders: new Map([[99, [toCoseKey(key)]]]) }) });
      expect((await texts('td')).filter((text) => text.startsWith('Not shown'))).toHaveLength(2);
      await expectNoSecret();
    });

    test('markup in a name, an extension, a header, a payload or a file name stays text', async () => {
      const markup = '<img src=x onerror=alert(1)><script>alert(2)</script>';
      const subject = [[{ type: '2.5.4.3', stringType: 'utf8String', value: `${markup}\u202e` }]];
      const extensions = [{ name: 'subjectAltName', value: [{ type: 'dNSName', value: markup }] }];
      const signer = await issue('device', subject, 'self', { extensions });
      const file = await createSign1(utf8(`${markup}\u202e`), {
        identity: signer,
        protectedHeaders: new Map([[markup, markup]]),
      });
      await viewer.drop({ '<img src=x>\u202e': file });
      expect((await titles())[1]).toBe(`CN=${markup.replace(/[<>]/g, '\\$&')}\\E2\\80\\AE`);
      expect((await texts('td')).filter((text) => text.includes(markup))).toHaveLength(3);
      expect(await texts('main img, main script')).toEqual([]);
      expect(await everything()).not.toContain('\u202e');
    });

    test('the policy refuses markup from strings, and every connection', async () => {
      await expect(viewer.page.evaluate('document.body.innerHTML = "<b>"')).rejects.toThrow(/Trusted|Sink/);
      const blocked = await viewer.page.evaluate(
        () =>
          new Promise((resolve) => {
            document.addEventListener(
              'securitypolicyviolation',
              ({ effectiveDirective: name }) => name === 'connect-src' && resolve(name),
            );
            fetch('data:,').then(
              () => resolve('allowed'),
              () => {},
            );
          }),
      );
      expect(blocked).toBe('connect-src');
      await viewer.reload();
      viewer.errors.length = viewer.requests.length = 0;
    });
  });

  describe.sequential('on a phone, or with a screen reader', () => {
    const PHONE = { width: 360, height: 640 };
    beforeAll(() => viewer.page.setViewport(PHONE));
    afterAll(() => viewer.page.setViewport(DESKTOP));

    test('the answer is in view and in a live region, from the start and after each paste', async () => {
      async function expectInView() {
        const [{ top, bottom }] = await viewer.boxes('[role=status] .finding');
        expect([top >= 0, bottom <= PHONE.height]).toEqual([true, true]);
      }
      await viewer.reload();
      await expectInView();
      for (const panel of ['Trust anchor', 'Samples']) await viewer.click(panel);
      await viewer.paste(message);
      await expectInView();
      expect((await texts('[role=status]'))[0]).toContain('Not verified Claims to be signed by CN=sensor 7');
    });

    test('every control is large enough to tap and has a name, and nothing overflows', async () => {
      await viewer.paste(crowded + toPem(chain));
      const controls = await viewer.boxes('button, select, summary, textarea');
      expect(controls.length).toBeGreaterThan(30);
      expect(controls.filter(({ width, height }) => Math.round(Math.min(width, height)) < 44)).toEqual([]);
      const names = await viewer.page.$$eval('textarea, select', (nodes) =>
        nodes.map((node) => node.ariaLabel ?? node.labels[0].textContent),
      );
      expect(names).toEqual(matching(/^Certificate/, /^Revision/, /^Root/));
      expect(await viewer.page.evaluate('document.documentElement.scrollWidth')).toBeLessThanOrEqual(PHONE.width);
    });
  });
});
