import { existsSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { afterAll, expect, test } from 'vitest';
import { day, makeCa } from '../helpers/hierarchy.js';
import { answering, makeAuthority } from '../helpers/timestamp-authority.js';
import { BY_CA, fails, json, succeeds, useFolder } from './support.js';

useFolder();
const root = await makeCa('CN=tsa root', undefined, { format: 'x509' });
const authority = await makeAuthority(root);
const server = createServer(async (request, response) => {
  const body = await buffer(request);
  if (request.url === '/moved') return response.writeHead(307, { location: '/' }).end();
  if (request.url === '/page') return response.end('<html>');
  if (request.url === '/large') return response.end(Buffer.alloc(100_000));
  if (request.headers['content-type'] !== 'application/timestamp-query') return response.writeHead(415).end();
  return response.end(await answering(authority, new Date())(body));
});
await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
afterAll(() => server.close());
const url = `http://127.0.0.1:${server.address().port}`;

test('a signature with --tsa outlives its certificate under --tsa-trust', async () => {
  writeFileSync('tsa.der', root.certificate.bytes);
  writeFileSync('a.txt', 'firmware');
  await succeeds(`issue --profile device --subject CN=brief --key device.key --days 1 ${BY_CA} -o brief.c509`);
  const sign = 'sign a.txt --hash-envelope --key device.key --chain brief.c509';
  await succeeds(`${sign} --tsa ${url} -o stamped.cose`);
  await succeeds(`${sign} -o plain.cose`);
  const rest = `--payload a.txt --trust root.c509 --at ${day(5).toISOString()}`;
  const { timestamp } = await json(`verify stamped.cose ${rest} --tsa-trust tsa.der --json`);
  expect([timestamp.authority.subject, new Date(timestamp.time) < day(1)]).toEqual(['CN=authority', true]);
  expect((await succeeds(`verify stamped.cose ${rest} --tsa-trust tsa.der`)).stderr).toMatch(
    /Timestamp: .* by CN=authority/,
  );
  expect((await succeeds('inspect stamped.cose')).stdout).toMatch(/3161-ctt \(270\)/);
  await fails(1, `verify stamped.cose ${rest}`, /certificate-expired/);
  await fails(1, `verify stamped.cose ${rest} --tsa-trust root.c509`, /authority is refused/);
  await fails(1, `verify plain.cose ${rest} --tsa-trust tsa.der --require-timestamp`, /timestamp-missing/);
  await fails(2, 'verify stamped.cose --public-key brief.c509 --tsa-trust tsa.der', /checks no certificate/);

  await fails(3, `${sign} --tsa ${url}/moved -o lost.cose`, /status 307/);
  await fails(1, `${sign} --tsa ${url}/page -o lost.cose`, /timestamp-malformed/);
  await fails(1, `${sign} --tsa ${url}/large -o lost.cose`, /fetchBytes/);
  await fails(2, `${sign} --tsa tsa.der -o lost.cose`, /https:\/\/ or http:\/\//);
  expect(existsSync('lost.cose')).toBe(false);
});
