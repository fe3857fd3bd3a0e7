import { createPrivateKey } from 'node:crypto';
import { createTrustStore, encodeCertificates, exportPrivateKey, generateKey, issueCertificate } from 'cose-c509';
import { initiate, respond } from 'cose-c509/edhoc';
import { expect, test } from 'vitest';
import { useScratch } from './shell.js';

const { c509, folder, read, run, write } = useScratch();
const hex = (bytes) => Buffer.from(bytes).toString('hex');
const STRICT = ['-Wall', '-Wextra', '-Werror', '-pedantic'];

const HOSTILE = ['a */ #error out /* b', 'a\n#error out', 'a??/', 'a\\', '*\\\n/ #error out', 'a\u202eb ü\r"\\u12'];

async function enrol(algorithm, name, options) {
  const key = await generateKey(algorithm);
  const subject = [[{ type: '2.5.4.3', value: name, stringType: 'utf8String' }]];
  return { key, chain: [await issueCertificate({ subject, key, ...options })] };
}

/** The raw halves of a key, by node:crypto. */
async function halvesOf({ key }) {
  const { d, x, y } = createPrivateKey(await exportPrivateKey(key)).export({ format: 'jwk' });
  const decode = (text) => Buffer.from(text, 'base64url').toString('hex');
  return { secret: decode(d), point: y === undefined ? decode(x) : `04${decode(x)}${decode(y)}` };
}

/** What a Responder took for the Initiator's credential, in a handshake that completed. */
async function traced(identity, root) {
  const trace = {};
  const common = {
    trust: createTrustStore({ anchors: root.chain, certificates: identity.chain }),
    allowOwnIdentity: true,
  };
  const options = { ...common, identity, kids: new Map([[Uint8Array.of(5), identity.chain]]) };
  const initiator = await initiate(options);
  const record = (name, value) => Object.assign(trace, { [name]: hex(value) });
  const responder = await respond(initiator.message1, { ...options, unsafeForTracesOnly: { record } });
  await responder.finish((await initiator.finish(responder.message2)).message3);
  return trace;
}

/** Compiles a program around the header, and gives what it prints of each array. */
function printed(names) {
  const calls = names.map((name) => `show(c509_${name}, sizeof c509_${name}, C509_${name.toUpperCase()}_LEN);`);
  write(
    'main.c',
    `#include <stdio.h>
#include "credentials.h"
#include "credentials.h"
static void show(const uint8_t *bytes, size_t size, size_t length) {
  size_t i;
  for (i = 0; size == length && i < length; i++) printf("%02x", bytes[i]);
  printf("\\n");
}
int main(void) { ${calls.join('\n')} return 0; }
`,
  );
  run('gcc', [...STRICT, '-std=c89', 'main.c', '-o', 'main']);
  const lines = run(`${folder}/main`, []).split('\n');
  return Object.fromEntries(names.map((name, index) => [name, lines[index]]));
}

test.each([
  ['ES256', {}, 'chain'],
  ['ES256', { format: 'x509' }, 'chain'],
  ['Ed25519', { revision: 'draft-21' }, 'chain'],
  ['ES384', { type: 3 }, 'kid'],
])('the header compiles, and holds the bytes that EDHOC uses: %s %j by %s', async (algorithm, form, send) => {
  const root = await enrol(algorithm, 'Root', { profile: 'root', ...form });
  const device = await enrol(algorithm, 'sensor', { profile: 'device', issuer: root, ...form });
  write('root', encodeCertificates(root.chain));
  write('device', encodeCertificates(device.chain));
  write('key', await exportPrivateKey(device.key));
  c509(`export device --to c --trust root --key key -o credentials.h --force${send === 'kid' ? ' --kid 05' : ''}`);
  const sent = await traced({ ...device, send, kid: Uint8Array.of(5) }, root);
  const whole = await traced(device, root);
  const expected = {
    // After the map's head and the label.
    chain: whole.ID_CRED_I.slice(6),
    certificate_0: hex(device.chain[0].bytes),
    certificate_0_public_key: (await halvesOf(device)).point,
    anchor_0: hex(root.chain[0].bytes),
    anchor_0_public_key: (await halvesOf(root)).point,
    id_cred: sent.ID_CRED_I,
    id_cred_thumbprint: (await traced({ ...device, send: 'thumbprint' }, root)).ID_CRED_I,
    cred: sent.CRED_I,
    private_key: (await halvesOf(device)).secret,
    ...(send === 'kid' && { id_cred_sent: sent.PLAINTEXT_3.slice(0, 2) }),
  };
  expect(printed(Object.keys(expected))).toEqual(expected);
});

test('names stay text, in C with trigraphs and in C++, and two headers go together', async () => {
  const roots = await Promise.all(HOSTILE.map((name) => enrol('ES256', name, { profile: 'root' })));
  const device = await enrol('ES256', HOSTILE.join(''), { profile: 'device', issuer: roots[0] });
  write('root', encodeCertificates(roots.flatMap(({ chain }) => chain)));
  write('device', encodeCertificates(device.chain));
  c509('export device --to c --trust root -o credentials.h --force');
  c509('export device --to c --prefix gateway -o gateway.h');
  expect(read('credentials.h').toString()).toMatch(/^[\n -~]+$/);
  expect(printed(['anchor_5']).anchor_5).toBe(hex(roots[5].chain[0].bytes));
  write('both.cc', '#include "credentials.h"\n#include "gateway.h"\nint same = c509_cred[0] == gateway_cred[0];\n');
  run('g++', [...STRICT, '-c', 'both.cc']);
  run('gcc', [...STRICT, '-std=c11', '-c', '-x', 'c', 'credentials.h']);
});
