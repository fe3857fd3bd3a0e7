import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { createCwt, importSecretKey } from '../../src/entries/index.js';
import { AS_DEVICE, fails, json, succeeds, useFolder } from './support.js';

useFolder();

test('a token is signed from JSON, shown as unverified, and verified', async () => {
  writeFileSync('claims.json', '\ufeff{"iss":"sensor.example","aud":"lamp","cti":"0b71","-7":21.5,"x":"\\u001b[2J"}');
  await succeeds(`sign claims.json --cwt --expires-in 5m --typ application/cwt ${AS_DEVICE} -o token.cose`);
  const { stdout } = await succeeds('inspect token.cose');
  expect(stdout).toMatch(/Claims, unverified:\n +iss \(1\): "sensor.example"\n[\s\S]*exp \(4\): \d+ \(20.*Z\)/);
  expect(stdout).toMatch(/-7: 21.5\n +"x": "\\u001b\[2J"/);
  const [{ unverifiedClaims }] = (await json('inspect token.cose --json')).items;
  expect(unverifiedClaims[0]).toEqual({ key: 1, name: 'iss', value: '"sensor.example"', place: 'payload' });

  const verify = 'verify token.cose --trust root.c509';
  const { claims } = await json(
    `${verify} --cwt --bind-issuer --audience lamp --max-age 1m --typ application/cwt --json`,
  );
  expect(claims).toMatchObject({ iss: 'sensor.example', aud: 'lamp', cti: '0b71' });
  expect((await succeeds(verify)).stderr).toMatch(/checked only with --cwt/);
  const later = new Date(Date.now() + 600_000).toISOString();
  await fails(1, `${verify} --cwt --at ${later}`, /exp claim.*token-expired/);
  await fails(1, `verify token.cose --public-key device.c509 --cwt --at ${later}`, /token-expired/);
  await fails(1, `${verify} --cwt --audience door`, /aud claim/);
  await fails(1, `${verify} --cwt --require-claim -8`, /-8 claim/);
  await fails(1, `${verify} --cwt --content-type 60`, /type-mismatch/);
  await fails(2, `${verify} --audience lamp`, /needs --cwt/);
});

test('a token with a MAC takes a secret key', async () => {
  const secret = new Uint8Array(32).fill(7);
  writeFileSync('secret.bin', secret);
  writeFileSync('mac.cose', await createCwt({ sub: 's' }, { key: importSecretKey(secret) }));
  expect((await json('verify mac.cose --cwt --secret-key secret.bin --json')).claims).toEqual({ sub: 's' });
  await fails(1, 'verify mac.cose --cwt --secret-key secret.bin --trust root.c509', /not signed/);
  await fails(1, 'verify mac.cose --cwt --secret-key device.c509', /input-wrong-kind/);
  await fails(2, 'verify mac.cose --cwt --secret-key secret.bin --name dns:a.example', /checks no certificate/);
});
