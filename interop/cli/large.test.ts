import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { rootCertificates } from 'node:tls';
import { defaultLimits } from 'cose-c509';
import { beforeAll, describe, expect, test } from 'vitest';
import { MAIN, useScratch } from './shell.js';

// The command at the size of its default limits, in a heap of 256 MB.

const { folder, c509, read, write } = useScratch();

function inSmallHeap(line) {
  const argv = ['--max-old-space-size=256', MAIN, ...`${line} --force -q`.split(' ')];
  const { status, stderr } = spawnSync(process.execPath, argv, { cwd: folder, encoding: 'utf8' });
  expect(status, stderr).toBe(0);
}

const digest = (data) => createHash('sha256').update(data).digest('hex');

describe('a payload of 150 MB', () => {
  const payload = Buffer.alloc(150e6, 'firmware');

  beforeAll(() => {
    write('payload', payload);
    c509('keygen -o key');
    c509('issue --profile device --self-signed --key key --subject CN=a -o chain');
  });

  test.each(['binary', 'hex', 'base64'])('is verified as %s', (encoding) => {
    inSmallHeap(`sign payload --key key --chain chain --encoding ${encoding} -o message`);
    inSmallHeap('verify message --pin chain -o out');
    expect(digest(read('out'))).toBe(digest(payload));
  });

  test.each([
    ['', 0],
    [' --json', 2 * payload.length],
    [' --diag', 2 * payload.length],
  ])('is shown by inspect%s', (flag, hexDigits) => {
    inSmallHeap(`inspect message${flag} -o out`);
    expect(statSync(join(folder, 'out')).size - hexDigits).toSatisfy((rest) => rest > 100 && rest < 10_000);
  });
});

describe('a bundle of real roots, as large as a file may be', () => {
  const roots = [];

  beforeAll(() => {
    for (let size = 0; size < defaultLimits.fileBytes - 4000 && roots.length < defaultLimits.fileCertificates; ) {
      roots.push(`${rootCertificates[roots.length % rootCertificates.length]}\n`);
      size += roots.at(-1).length;
    }
    write('bundle', roots.join(''));
  });

  test('is inspected', () => {
    inSmallHeap('inspect bundle -o out');
    expect(
      read('out')
        .toString()
        .match(/ {2}Certificate: /g),
    ).toHaveLength(roots.length);
  });

  test('is converted, and read back', () => {
    inSmallHeap('convert bundle --keep-x509 --encoding base64 -o converted');
    inSmallHeap('inspect converted --json -o out');
    expect(JSON.parse(read('out')).items).toHaveLength(roots.length);
  });
});
