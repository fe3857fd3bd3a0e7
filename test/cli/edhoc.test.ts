import { describe, expect, it } from 'vitest';
import { addPrefix, createCcs, initiate, respond } from '../../src/entries/edhoc.js';
import { generateKey } from '../../src/entries/index.js';
import { hex, hexOf } from '../helpers/bytes.js';
import { fails, json, succeeds, useFolder } from './support.js';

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
    expect((await succeeds('inspect - --diag', { stdin: message1 })).stdout).toContain('/ C_I / -24');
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
      for (const flag of ['', '--diag']) {
        expect((await succeeds(`inspect - ${flag}`, { stdin })).stdout).not.toContain(hexOf(message.subarray(2, 10)));
      }
    }
    await fails(1, 'inspect -', /certificate/, { stdin: hex(`5820024101${'00'.repeat(29)}`) });
  });

  it('shows a CCS', async () => {
    expect(await inspected(hub.ccs.bytes)).toMatchObject([{ kind: 'ccs', subject: 'hub', kid: '01' }]);
  });
});
