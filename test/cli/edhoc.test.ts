import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { beforeAll, describe, expect, it } from 'vitest';
import { addPrefix, createCcs, initiate, respond } from '../../src/entries/edhoc.js';
import { exportPrivateKey, generateKey, importPrivateKey } from '../../src/entries/index.js';
import { hex, hexOf } from '../helpers/bytes.js';
import { AS_DEVICE, AS_GATEWAY, fails, json, serve, succeeds, useFolder } from './support.js';

useFolder();

async function provision(subject, kid) {
  const key = await generateKey('P-256');
  return { key, ccs: createCcs({ publicKey: key.publicKey, subject, kid: kid && hex(kid) }) };
}

const [hub, lamp] = [await provision('hub', '01'), await provision('lamp')];
const inspected = async (bytes) => (await json('inspect - --json', { stdin: bytes })).items;

describe('inspect', () => {
  const start = (more) => initiate({ identity: lamp, trustedCcs: [hub.ccs], connectionId: hex('37'), ...more });

  it.each([0, 1, 2, 3])('shows a message_1 of method %i, as it is, with its prefix and in hex', async (method) => {
    const ead1 = [{ label: 5, critical: true, value: hex('ab') }];
    const { message1 } = await start({ method, suites: [3, 2], peerSuites: [2], ead1 });
    const ead = [{ label: 5, critical: true, value: 'ab' }];
    for (const bytes of [message1, addPrefix(message1), `${hexOf(message1)}\n`]) {
      expect(await inspected(bytes)).toMatchObject([
        { kind: 'edhoc', type: 'message_1', method, suites: [3, 2], connectionId: '37', ead },
      ]);
    }
    expect((await succeeds('inspect - --diag', { stdin: message1 })).stderr).toContain('EDHOC message_1');
    expect((await succeeds('inspect -', { stdin: message1 })).stdout).toContain('SUITES_I: [3, 2] (selects 2)');
    await fails(1, 'validate - --trust root.c509', /looks like an EDHOC message_1/, { stdin: message1 });
  });

  it.each([
    ['01624e6f', { errorCode: 1, diagnostic: 'No' }],
    ['0202', { errorCode: 2, suites: [2] }],
    ['02820602', { errorCode: 2, suites: [6, 2] }],
    ['03f5', { errorCode: 3 }],
    ['0003f5', { errorCode: 3 }],
  ])('shows the error message %s', async (message, expected) => {
    expect(await inspected(hex(message))).toMatchObject([{ kind: 'edhoc', type: 'error', ...expected }]);
  });

  it('names the encrypted messages, and keeps back what may be a key', async () => {
    const { message2 } = await respond((await start()).message1, { identity: hub, trustedCcs: [] });
    // A content that starts like a certificate is taken for one.
    const message = Uint8Array.from(message2).fill(0x77, 2, 3);
    for (const stdin of [message, addPrefix(message, hex('01'))]) {
      expect(await inspected(stdin)).toMatchObject([{ kind: 'edhoc', type: 'encrypted' }]);
      expect((await succeeds('inspect -', { stdin })).stdout).not.toContain(hexOf(message.subarray(2, 10)));
    }
    await fails(1, 'inspect -', /certificate/, { stdin: hex(`5820024101${'00'.repeat(29)}`) });
  });

  it('shows a CCS', async () => {
    expect(await inspected(hub.ccs.bytes)).toMatchObject([{ kind: 'ccs', subject: 'hub', kid: '01' }]);
  });
});

describe('serve and coap', () => {
  const [AS_HUB, AS_LAMP] = ['--key hub.key --ccs hub.ccs', '--key lamp.key --ccs lamp.hex'];

  beforeAll(async () => {
    mkdirSync('files');
    writeFileSync('files/a', 'hello');
    writeFileSync('hub.key', await exportPrivateKey(hub.key));
    writeFileSync('lamp.key', await exportPrivateKey(lamp.key));
    writeFileSync('hub.ccs', hub.ccs.bytes);
    writeFileSync('lamp.hex', `${hexOf(lamp.ccs.bytes)}\r\n`);
  });

  it('work with raw public keys alone', async () => {
    const server = await serve(`files ${AS_HUB} --trust-ccs 2b=lamp.hex`);
    for (const flags of ['', '--kid 2b', '--kid 2b --send ccs', '--flow reverse']) {
      expect((await succeeds(`coap ${server.uri}/a ${AS_LAMP} --trust-ccs hub.ccs ${flags}`)).stdout).toBe('hello');
    }
    await fails(1, `coap ${server.uri}/a ${AS_LAMP} --trust-ccs lamp.hex`, /trustedCcs/);
    await fails(1, `coap ${server.uri}/a ${AS_DEVICE} --trust-ccs hub.ccs -d on`, /needs --no-combined/);
    expect((await server.stop()).stderr).toContain('EDHOC with the CCS of lamp: method 3');
  });

  it('serve raw keys beside certificates', async () => {
    const key = await importPrivateKey(readFileSync('gateway.key'));
    writeFileSync('gateway.ccs', createCcs({ publicKey: key.publicKey, kid: hex('05') }).bytes);
    const server = await serve(`files ${AS_GATEWAY} --ccs gateway.ccs --trust root.c509 --trust-ccs lamp.hex`);
    for (const flags of [`${AS_LAMP} --trust-ccs gateway.ccs`, `${AS_DEVICE} --trust root.c509`]) {
      expect((await succeeds(`coap ${server.uri}/a ${flags}`)).stdout).toBe('hello');
    }
    await server.stop();
  });

  it.each([
    [2, `${AS_LAMP} --trust-ccs hub.ccs --name CN=hub`, /--name is met only by a certificate/],
    [2, `${AS_LAMP} --trust-ccs hub.ccs --trust root.c509 --revocation require`, /--revocation is met only/],
    [2, `${AS_LAMP} --trust-ccs hub.ccs --send kid`, /needs --kid/],
    [2, `${AS_LAMP} --trust-ccs hub.ccs --send thumbprint`, /--send/],
    [2, `${AS_DEVICE} --trust-ccs hub.ccs --send ccs`, /--send/],
    [2, '--trust-ccs hub.ccs', /--key/],
    [1, `${AS_LAMP} --trust-ccs root.c509`, /root\.c509: .*CCS/],
    [1, '--key hub.key --ccs lamp.hex --trust-ccs hub.ccs', /not that of the CCS/],
  ])('end with %i for %s', (code, flags, cause) => fails(code, `coap coap://127.0.0.1:9/ ${flags}`, cause));

  it.each(['sequence', 'wrapped-sequence', 'wrapped-array'])('agree on CRED_x as a %s', async (form) => {
    const flags = `--trust root.c509 --c509-credential ${form}`;
    const server = await serve(`files ${AS_GATEWAY} ${flags}`);
    expect((await succeeds(`coap ${server.uri}/a ${AS_DEVICE} ${flags}`)).stdout).toBe('hello');
    await fails(1, `coap ${server.uri}/a ${AS_DEVICE} --trust root.c509 --explain`, `c509Credential: '${form}'`);
    await server.stop();
  });
});

it('export writes the bare sequence as CRED_x', async () => {
  const { stdout } = await succeeds('export device.c509 --c509-credential sequence');
  const [certificate, cred] = ['certificate_0', 'cred'].map(
    (name) => stdout.split(`c509_${name}[`)[1].match(/{[^}]+}/)[0],
  );
  expect(cred).toBe(certificate);
});
