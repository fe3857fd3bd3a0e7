import { cpSync, existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { createAuthority, openAuthority, openFileLedger } from '../../src/entries/authority.js';
import {
  createCrl,
  generateKey,
  parseCertificate,
  parseCrls,
  parseName,
  thumbprintsOf,
  toX509,
} from '../../src/entries/index.js';
import { ask, closing, DAY, listedBy, newAuthority, newFactory, scratch } from '../helpers/authority.js';
import { failure } from '../helpers/errors.js';
import { overwrite } from '../helpers/ownership.js';
import { createPki } from '../helpers/pki.js';

test('a root exists in both formats, keeps its key private, and is never replaced', async () => {
  const { ca, directory } = await newAuthority();
  const read = (name) => readFileSync(join(directory, name));
  expect(parseCertificate(read('ca.pem')).bytes).toEqual(toX509(parseCertificate(read('ca.c509'))).bytes);
  expect([ca.root.type, statSync(join(directory, 'ca.key')).mode & 0o777]).toEqual([3, 0o600]);
  const key = read('ca.key');
  await expect(createAuthority(directory, { subject: 'CN=Other' })).rejects.toThrow(failure('authority-exists'));
  rmSync(join(directory, 'authority.json'));
  await expect(createAuthority(directory, { subject: 'CN=Other' })).rejects.toThrow(failure('authority-exists'));
  expect(read('ca.key')).toEqual(key);
});

test('of several that are made at once there is one, also where an attempt was cut off', async () => {
  const directory = scratch();
  for (const name of ['unfinished', 'ca.key', 'notes']) writeFileSync(join(directory, name), 'left');
  const results = await Promise.allSettled(
    [1, 2, 3].map((n) => closing(createAuthority(directory, { subject: `CN=${n}` }))),
  );
  expect(results.map(({ reason }) => reason?.code).sort()).toEqual(['authority-exists', 'authority-exists', undefined]);
  expect(readdirSync(directory).sort()).toEqual(['authority.json', 'ca.c509', 'ca.key', 'ca.pem', 'ledger', 'notes']);
});

test('without its passphrase it revokes and lists, and signs nothing', async () => {
  const { ca, open } = await newAuthority({ passphrase: 'secret' });
  const { certificate } = await ask(ca, { subject: 'CN=lamp' });
  const locked = await open();
  expect([ca.locked, locked.locked]).toEqual([false, true]);
  expect(await locked.revoke({ certificate })).toMatchObject([{ subject: 'CN=lamp' }]);
  await expect(locked.crl()).rejects.toThrow(failure('passphrase-required'));
  await expect(open({ key: await generateKey() })).rejects.toThrow(failure('key-mismatch'));
});

test('a key that never answers ends in a timeout, with nothing recorded', async () => {
  const key = await generateKey();
  const { ca, open } = await newAuthority({ key });
  const stuck = await open({
    key: { publicKey: key.publicKey, sign: () => new Promise(() => {}) },
    limits: { authorityTimeout: 200 },
  });
  await expect(ask(stuck, { subject: 'CN=lamp' })).rejects.toThrow(failure('timeout'));
  expect(await ca.list()).toEqual([]);
});

test("an adopted CA's revocations, numbers and certificates carry on", async () => {
  const pki = await createPki();
  const [revoked, known, unknown] = await Promise.all(
    ['a', 'b', 'c'].map((name) => pki.issue({ subject: `CN=${name}` })),
  );
  const entries = [{ certificate: revoked.chain[0], reason: 'keyCompromise' }, { serialNumber: -5n }];
  const lastOf = (issuer) =>
    createCrl({
      issuer,
      revoked: entries.slice(issuer === pki.ca ? 0 : 1),
      number: 41,
      nextUpdate: new Date(Date.now() + DAY),
    });
  const adopted = { subject: undefined, key: pki.ca.key, chain: [pki.ca.chain[0], pki.root.chain[0]] };
  await expect(newAuthority({ ...adopted, crl: await lastOf(pki.root) })).rejects.toThrow(failure('signature-invalid'));
  await expect(newAuthority({ ...adopted, key: pki.root.key })).rejects.toThrow(failure('key-mismatch'));
  await expect(newAuthority({ subject: undefined, key: known.key, chain: known.chain })).rejects.toThrow(
    failure('issuance-refused'),
  );
  const { ca } = await newAuthority({
    ...adopted,
    crl: await lastOf(pki.ca),
    issued: [revoked.chain[0], known.chain[0]],
  });
  expect(parseCrls(await ca.crl())).toMatchObject([{ number: 42n, size: 2 }]);
  await expect(ask(ca, { key: revoked.key, subject: 'CN=new' })).rejects.toThrow(failure('key-compromised'));
  await ca.revoke({ subject: 'CN=b' });
  await ask(ca, { renews: unknown.chain[0] });
  expect(await ca.revoke({ subject: 'CN=c' })).toHaveLength(2);
  await expect(ca.revoke({ serialNumber: 7n })).rejects.toThrow(failure('certificate-unknown'));
  await ca.revoke({ serialNumber: 7n, unlisted: true });
  expect((await listedBy(ca)).size).toBe(6);
});

test("another CA's certificate is not revoked, even under the same name", async () => {
  const [{ ca }, other] = [await newAuthority(), await newAuthority()];
  for (const certificate of [(await ask(other.ca, { subject: 'CN=lamp' })).certificate, ca.root]) {
    await expect(ca.revoke({ certificate })).rejects.toThrow(failure('certificate-unknown'));
  }
});

test("a ledger that is missing or another's is refused", async () => {
  const [{ directory, open }, other] = [await newAuthority(), await newAuthority()];
  const ledger = await closing(openFileLedger(join(other.directory, 'ledger')));
  await expect(open({ ledger })).rejects.toThrow(failure('store-corrupt', /not that of/));
  const third = join(dirname(directory), 'third');
  await expect(createAuthority(third, { subject: 'CN=x', ledger })).rejects.toThrow(failure('authority-exists'));
  expect(readdirSync(third)).toEqual([]);
  rmSync(join(directory, 'ledger'), { recursive: true });
  await expect(open()).rejects.toThrow(failure('store-unavailable'));
  expect(existsSync(join(directory, 'ledger'))).toBe(false);
});

test('nothing outlives the CA or escapes its name constraints, and a slip in an option is refused', async () => {
  const dns = (value) => ({ type: 'dNSName', value });
  const pki = await createPki();
  const extensions = [{ name: 'nameConstraints', value: { permitted: [{ base: dns('example.com') }] } }];
  const { ca } = await newAuthority({
    issuer: pki.root,
    notAfter: new Date(Date.now() + DAY),
    extensions,
    crlUri: 'http://ca.example.com/crl',
  });
  const named = (name) => ask(ca, { subject: 'CN=lamp', extensions: [{ name: 'subjectAltName', value: [dns(name)] }] });
  const { certificate } = await named('lamp.example.com');
  expect(certificate.notAfter).toEqual(ca.chain[0].notAfter);
  expect(certificate.extension('cRLDistributionPoints')[0].fullName[0].value).toBe('http://ca.example.com/crl');
  await expect(named('lamp.example.org')).rejects.toThrow(failure('name-constraint'));
  await expect(ask(ca, { renew: certificate })).rejects.toThrow(/no option "renew"/);
  await expect(ask(ca, { subject: 'CN=x', lifetime: 90 })).rejects.toThrow(/milliseconds/);
  await expect(ask(ca, { renews: certificate, profile: 'intermediate' })).rejects.toThrow(TypeError);
  await expect(ca.revoke({ certificate, cause: 'keyCompromise' })).rejects.toThrow(/no option "cause"/);
  await expect(ca.revoke({ certificate, reason: 'stolen' })).rejects.toThrow(/reason must be/);
  expect(await ca.list()).toMatchObject([{ status: 'valid' }]);
});

test('a call works on its arguments as they were', async () => {
  const { ca } = await newAuthority();
  const key = await generateKey();
  const options = {
    key,
    subject: parseName('CN=lamp'),
    notAfter: new Date('2040-01-01'),
    extensions: [{ name: 'subjectAltName', value: [{ type: 'iPAddress', value: Uint8Array.of(192, 0, 2, 1) }] }],
  };
  const issuing = ca.issue(options);
  overwrite(options);
  const { certificate } = await issuing;
  expect([certificate.subject, certificate.notAfter, certificate.extension('subjectAltName')[0].value]).toEqual([
    'CN=lamp',
    new Date('2040-01-01'),
    Uint8Array.of(192, 0, 2, 1),
  ]);
  const selection = { subject: parseName('CN=lamp'), invalidityDate: new Date(1000) };
  const revoking = ca.revoke(selection);
  overwrite(selection);
  expect(await revoking).toMatchObject([{ subject: 'CN=lamp', invalidityDate: new Date(1000) }]);
});

test('expiringBefore leaves out what has been renewed or revoked', async () => {
  const { ca } = await newAuthority({ lifetime: DAY });
  const [, renewed, revoked] = await Promise.all(
    ['due', 'renewed', 'revoked'].map((name) => ask(ca, { subject: `CN=${name}` })),
  );
  await ask(ca, { renews: renewed.certificate, lifetime: 9 * DAY });
  await ca.revoke({ certificate: revoked.certificate });
  const rows = await ca.list({ expiringBefore: new Date(Date.now() + 2 * DAY) });
  expect(rows.map(({ certificate }) => certificate.subject)).toEqual(['CN=due']);
});

test('a directory of version 1 opens with all of its rules', async () => {
  const directory = scratch();
  cpSync(new URL('version-1', import.meta.url), directory, { recursive: true });
  const stored = await closing(openAuthority(directory));
  const rows = await stored.list();
  expect(
    rows.map(({ certificate, revocation, factory }) => [certificate.subject, revocation?.reason, factory]),
  ).toEqual([
    ['CN=gateway', undefined, undefined],
    ['CN=lamp', 'keyCompromise', 'CN=Factory'],
  ]);
  expect(await stored.known.find(thumbprintsOf(rows[0].certificate)[0])).toHaveLength(1);
  // It is stored without its key, so a successor does the signing.
  const { ca } = await newAuthority({ succeeds: directory });
  await expect(ask(ca, { subject: 'CN=LAMP' })).rejects.toThrow(failure('subject-blocked'));
  await expect(ca.issue({ key: rows[1].certificate.publicKey, subject: 'CN=new' })).rejects.toThrow(
    failure('key-compromised'),
  );
  await expect(ask(ca, { enrols: (await (await newFactory())('CN=gateway')).enrols })).rejects.toThrow(
    failure('name-taken'),
  );
  expect(parseCrls(await ca.crl())).toMatchObject([{ number: 2n, size: 1 }]);
  writeFileSync(
    join(directory, 'authority.json'),
    readFileSync(join(directory, 'authority.json'), 'utf8').replace('"version": 1', '"version": 2'),
  );
  await expect(openAuthority(directory)).rejects.toThrow(failure('store-corrupt', /version 1/));
});
