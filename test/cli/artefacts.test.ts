import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { AS_DEVICE, fails, json, succeeds, useFolder } from './support.js';

useFolder();
const image = Buffer.alloc(3.5 * 2 ** 20, 'firmware!');
const digest = createHash('sha256').update(image).digest();
beforeAll(() => {
  writeFileSync('image.bin', image);
  writeFileSync('other.bin', Buffer.concat([image.subarray(1), Buffer.of(0)]));
  writeFileSync('digest.bin', digest);
});

test.each(['', '--detached'])('an envelope verifies only against a file that was hashed %s', async (flag) => {
  const signed = await succeeds(
    `sign image.bin --hash-envelope ${flag} --content-type a/b ${AS_DEVICE} -o e.cose --force`,
    {
      tty: ['stderr'],
    },
  );
  expect(signed.stderr).toMatch(/Reading image.bin: 1 of 3 MiB \(28%\).*Signed 3670016 bytes/s);
  for (const verify of ['verify e.cose --trust root.c509', 'verify e.cose --public-key device.c509']) {
    const { artefact } = await json(`${verify} --payload image.bin --content-type a/b --json`);
    expect(artefact).toEqual({
      hash: 'SHA-256',
      digest: digest.toString('hex'),
      size: image.length,
      contentType: 'a/b',
    });
    expect(await succeeds(`${verify} --payload -`, { stdin: image })).toMatchObject({
      stdout: '',
      stderr: /^Verified/,
    });
    await fails(1, verify, /hash envelope.*--payload/);
    await fails(1, `${verify} --cwt`, /message-wrong-type|payload-missing/);
    await fails(1, `${verify} --payload missing.bin`, /cannot read missing.bin/);
    await fails(2, `${verify} --payload image.bin -o copy.bin`, /nothing to write/);
    for (const wrong of ['other.bin', 'digest.bin']) {
      await fails(1, `${verify} --payload ${wrong}`, flag ? /signature-invalid/ : /payload-mismatch/);
    }
  }
});

test('a detached payload is echoed unless --quiet is given', async () => {
  await succeeds(`sign image.bin --detached ${AS_DEVICE} -o d.cose`);
  const verify = 'verify d.cose --trust root.c509 --payload';
  expect((await succeeds(`${verify} image.bin`)).bytes.equals(image)).toBe(true);
  expect(await succeeds(`${verify} image.bin --quiet`)).toMatchObject({ stdout: '', stderr: '' });
  expect(await succeeds(`${verify} - --quiet`, { stdin: image })).toMatchObject({ stdout: '' });
  const report = await succeeds(`${verify} image.bin --quiet --json`);
  expect(JSON.parse(report.stdout).payload).toBe(image.toString('hex'));
  await succeeds(`${verify} image.bin --quiet -o copy.bin`);
  expect(readFileSync('copy.bin').equals(image)).toBe(true);
  await fails(1, `${verify} other.bin --quiet`, /signature-invalid/);
});
