import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { createAuthority, openAuthority } from '../../src/entries/authority.js';
import {
  createRequest,
  createTrustStore,
  generateKey,
  issueCertificate,
  parseCrls,
  thumbprintsOf,
  validatePath,
} from '../../src/entries/index.js';
import { deviceOf } from '../../src/path/device.js';
import { failure } from './errors.js';

export const DAY = 86_400_000;

/** A folder for the running test. */
export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), 'c509-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}

/** What the promise gives is closed when the running test ends. */
export async function closing(opening) {
  const opened = await opening;
  onTestFinished(() => opened.close());
  return opened;
}

/** A new root, and `open` for another handle on it, as another process would have. */
export async function newAuthority(options = {}) {
  const directory = join(scratch(), 'ca');
  const ca = await closing(createAuthority(directory, { subject: 'CN=Test CA', ...options }));
  return { ca, directory, open: (more) => closing(openAuthority(directory, more)) };
}

/** `make(subject)` gives a device as it leaves the factory. */
export async function newFactory(name = 'CN=Factory') {
  const key = await generateKey();
  const anchor = await issueCertificate({ profile: 'root', subject: name, key });
  return async (subject) => {
    const own = await generateKey();
    const certificate = await issueCertificate({
      profile: 'device',
      subject,
      key: own,
      issuer: { key, chain: [anchor] },
    });
    return { key: own, enrols: { certificate, anchor } };
  };
}

/** Issues to a request for `key`, or for a new one. */
export async function ask(ca, { key, ...options }) {
  const own = key ?? (await generateKey());
  const request = await createRequest({ key: own, subject: 'CN=asked for' });
  return { key: own, ...(await ca.issue({ request, ...options })) };
}

/** The reason of each entry of a new CRL, by serial number. */
export async function listedBy(ca) {
  const [crl] = parseCrls(await ca.crl());
  return new Map([...crl.entries()].map(({ serialNumber, reason }) => [serialNumber, reason]));
}

/** What a verifier with a new CRL says of each certificate. */
export async function verdicts(ca, issued) {
  const trust = createTrustStore({ anchors: [ca.root], certificates: ca.chain, crls: [await ca.crl()] });
  const judge = ({ certificate }) =>
    validatePath(certificate, { trust, revocation: 'require' }).then(
      () => 'valid',
      ({ code }) => code,
    );
  return Promise.all(issued.map(judge));
}

const REVOKED = 'certificate-revoked';

/** What every `Ledger` must do. `newLedger()` gives a function that opens one more handle on a new, empty ledger. */
export function ledgerContract(newLedger) {
  const NOTHING = new Map();
  const dataOf = (records) => records.map(({ data }) => data);

  test('gives entries back under each of their keys, in order and in pages, to every handle', async () => {
    const open = await newLedger();
    const [a, b] = [await closing(open()), await closing(open())];
    expect([await b.last('all'), await b.find('all', 0, 10)]).toEqual([undefined, []]);
    const numbers = Array.from({ length: 80 }, (_, n) => n);
    for (const n of numbers) {
      expect(await (n % 3 ? a : b).append({ keys: ['all', `odd:${n % 2}`, `own:${n}`], data: n }, NOTHING)).toBe(true);
      expect((await (n % 3 ? b : a).last('all')).data).toBe(n);
    }
    for (const ledger of [a, b, await closing(open())]) {
      const all = await ledger.find('all', 0, 1000);
      expect(dataOf(all)).toEqual(numbers);
      expect(all.every(({ position }, n) => position > (all[n - 1]?.position ?? 0))).toBe(true);
      expect(dataOf(await ledger.find('odd:1', all[29].position, 3))).toEqual([31, 33, 35]);
      expect(await ledger.last('own:7')).toEqual(all[7]);
      expect(await ledger.last('own:')).toBeUndefined();
    }
  });

  test('keeps any JSON and any printable key as they were at the call', async () => {
    const ledger = await closing((await newLedger())());
    const key = ' "\'\\{},%_;NULL';
    const data = () => ({ text: 'a\n\0"\\\u2028é😀\ud800', list: [1.5, null, true], long: 'x'.repeat(100_000) });
    const entry = { keys: [key], data: data() };
    const appending = ledger.append(entry, new Map([[key, 0]]));
    entry.keys[0] = entry.data.text = 'changed';
    await appending;
    expect((await ledger.last(key)).data).toEqual(data());
  });

  test('lets exactly one append through of those that saw the same', async () => {
    const open = await newLedger();
    const ledgers = [await closing(open()), await closing(open()), await closing(open())];
    for (let round = 0; round < 3; round++) {
      const seen = new Map([
        ['untouched', 0],
        ['counter', (await ledgers[0].last('counter'))?.position ?? 0],
      ]);
      const results = await Promise.all(
        [...ledgers, ...ledgers].map((one) => one.append({ keys: ['counter'], data: round }, seen)),
      );
      expect(results.filter(Boolean)).toHaveLength(1);
    }
    expect(dataOf(await ledgers[1].find('counter', 0, 99))).toEqual([0, 1, 2]);
  });

  test('finishes its writes when it is closed, and refuses later calls', async () => {
    const open = await newLedger();
    const ledger = await open();
    const appending = ledger.append({ keys: ['a'], data: 1 }, NOTHING);
    await Promise.all([ledger.close(), ledger.close()]);
    expect(await appending).toBe(true);
    await expect(ledger.last('a')).rejects.toThrow(failure('store-unavailable', /closed/));
    expect((await (await closing(open())).last('a')).data).toBe(1);
  });
}

/** The rules that an authority keeps on any ledger. `settings()` gives more options for `createAuthority`. */
export function authorityContract(settings = () => ({})) {
  const setUp = async (options) => ({
    ...(await newAuthority({ ...settings(), ...options })),
    make: await newFactory(),
  });
  const travel = (milliseconds) => {
    const now = Date.now() + milliseconds;
    vi.useFakeTimers({ toFake: ['Date'], now });
  };
  afterEach(() => vi.useRealTimers());

  test('a device enrols under its factory name and renews, whatever its requests ask for', async () => {
    const { ca, make } = await setUp();
    const { enrols } = await make('CN=lamp');
    const key = await generateKey();
    const names = (value) => ({ name: 'subjectAltName', value: [{ type: 'dNSName', value }] });
    const extensions = [
      names('gateway.example'),
      { name: 'extKeyUsage', value: ['1.3.6.1.5.5.7.3.1'] },
      { name: 'basicConstraints', value: { ca: true } },
    ];
    const request = await createRequest({ key, subject: 'CN=gateway', extensions });
    const first = await ca.issue({ request, enrols });
    expect([first.certificate.subject, first.certificate.extensions.map(({ name }) => name)]).toEqual([
      'CN=lamp',
      ['keyUsage'],
    ]);
    expect(first.withheld.map(({ extension }) => extension.name)).toEqual([
      'subjectAltName',
      'extKeyUsage',
      'basicConstraints',
    ]);
    const named = await ask(ca, {
      renews: first.certificate,
      extensions: [names('lamp.example')],
      usage: 'key-agreement',
    });
    const { certificate } = await ca.issue({ request, renews: named.certificate });
    expect([certificate.extension('subjectAltName'), certificate.extension('keyUsage')]).toEqual([
      names('lamp.example').value,
      ['keyAgreement'],
    ]);
    expect((await ca.list()).map(({ factory }) => factory)).toEqual(Array(3).fill('CN=Factory'));
    await expect(ask(ca, { renews: certificate, subject: 'CN=other' })).rejects.toThrow(failure('name-mismatch'));
    await expect(ask(ca, { renews: enrols.certificate })).rejects.toThrow(failure('certificate-unknown'));
    await expect(ca.issue({ key, renews: named.certificate })).rejects.toThrow(failure('key-mismatch'));
    expect(
      (await ca.issue({ key: named.key, renews: named.certificate })).certificate.publicKey.equals(named.key.publicKey),
    ).toBe(true);
  });

  test('a revocation takes the renewals along, and no older certificate undoes it', async () => {
    const { ca, open } = await setUp();
    const a = await ask(ca, { subject: 'CN=lamp' });
    const b = await ask(ca, { renews: a.certificate });
    const c = await ask(ca, { renews: b.certificate });
    const spare = await ask(ca, { subject: 'CN=lamp' });
    expect(await (await open()).revoke({ serialNumber: b.certificate.serialNumber })).toHaveLength(2);
    expect(await verdicts(ca, [a, b, c, spare])).toEqual(['valid', REVOKED, REVOKED, 'valid']);
    for (const { certificate } of [a, b, c])
      await expect(ask(ca, { renews: certificate })).rejects.toThrow(failure(REVOKED));
    const next = await ask(ca, { renews: spare.certificate });
    await ca.revoke({ certificate: spare.certificate, reason: 'superseded' });
    expect(await verdicts(ca, [spare, next])).toEqual([REVOKED, 'valid']);
    await ca.revoke({ certificate: spare.certificate });
    expect(await verdicts(ca, [next])).toEqual([REVOKED]);
    expect(await ca.revoke({ certificate: spare.certificate })).toEqual([]);
  });

  test.each(['certificate', 'serialNumber', 'subject'])(
    'a revocation by %s while a renewal is being signed wins',
    async (by) => {
      const own = await generateKey();
      let meanwhile;
      const sign = async (...input) => {
        await meanwhile?.shift()?.();
        return own.sign(...input);
      };
      const { ca, open } = await setUp({ key: { publicKey: own.publicKey, sign } });
      const other = await open();
      const { certificate } = await ask(ca, { subject: 'CN=lamp' });
      meanwhile = [() => other.revoke({ [by]: by === 'certificate' ? certificate : certificate[by] })];
      await expect(ask(ca, { renews: certificate })).rejects.toThrow(failure(REVOKED));
      expect((await ca.list()).map(({ status }) => status)).toEqual(['revoked']);
    },
  );

  test('whatever races, revoked devices keep no valid certificate, and no number is repeated', async () => {
    const { ca, open, make } = await setUp();
    const handles = [ca, await open(), await open()];
    let round = 0;
    const step = fc.record({ handle: fc.nat(2), kind: fc.constantFrom('renew', 'renew', 'enrol', 'crl') });
    const property = fc.asyncProperty(
      fc.array(step, { minLength: 2, maxLength: 4 }),
      fc.nat(4),
      fc.boolean(),
      async (steps, at, whole) => {
        const subject = `CN=lamp ${round++}`;
        const { enrols } = await make(subject);
        const { certificate } = await ask(ca, { enrols });
        const calls = steps.map(
          ({ handle, kind }) =>
            () =>
              kind === 'crl'
                ? handles[handle].crl()
                : ask(handles[handle], kind === 'enrol' && whole ? { enrols } : { renews: certificate }),
        );
        calls.splice(at, 0, () => handles[1].revoke(whole ? { subject } : { certificate }));
        const results = await Promise.allSettled(calls.map((call) => call()));
        for (const { reason } of results) if (reason) expect([REVOKED, 'subject-blocked']).toContain(reason.code);
        const issued = [{ certificate }, ...results.flatMap(({ value }) => (value?.certificate ? [value] : []))];
        expect(await verdicts(ca, issued)).toEqual(issued.map(() => REVOKED));
        const numbers = results.flatMap(({ value }) => (value instanceof Uint8Array ? parseCrls(value)[0].number : []));
        expect(new Set(numbers).size).toBe(numbers.length);
      },
    );
    await fc.assert(property, { numRuns: 8, seed: 1 });
  });

  test('a blocked subject gets nothing under any spelling, until it is unblocked', async () => {
    const { ca, make } = await setUp();
    const { enrols } = await make('CN=Lamp 7');
    const first = await ask(ca, { enrols });
    await expect(ca.revoke({ subject: 'CN=Lamp 8' })).rejects.toThrow(failure('certificate-unknown'));
    await ca.revoke({ subject: 'CN=LAMP  7' });
    for (const options of [{ enrols }, { subject: 'CN=lamp 7' }, { subject: 'CN=Ｌａｍｐ 7' }]) {
      await expect(ask(ca, options)).rejects.toThrow(failure('subject-blocked'));
    }
    expect(await ca.list()).toMatchObject([{ status: 'revoked', blocked: true }]);
    expect([await ca.unblock({ subject: 'CN=lamp 7' }), await ca.unblock({ subject: 'CN=lamp 7' })]).toEqual([
      true,
      false,
    ]);
    expect(await verdicts(ca, [first, await ask(ca, { enrols, key: first.key })])).toEqual([REVOKED, 'valid']);
  });

  test('a compromised key is revoked everywhere, obtains nothing, and stays on the CRL', async () => {
    const { ca, make } = await setUp({ lifetime: DAY });
    const { key, enrols } = await make('CN=lamp');
    const first = await ask(ca, { enrols, key });
    const obtained = await ask(ca, { enrols });
    const twin = await ca.issue({ key, subject: 'CN=twin', format: 'x509' });
    const other = await ask(ca, { subject: 'CN=other' });
    await ca.revoke({ certificate: first.certificate, reason: 'keyCompromise' });
    expect(await verdicts(ca, [first, obtained, twin, other])).toEqual([REVOKED, REVOKED, REVOKED, 'valid']);
    for (const options of [{ key, subject: 'CN=new' }, { enrols }, { key, renews: other.certificate }]) {
      await expect(ask(ca, options)).rejects.toThrow(failure('key-compromised'));
    }
    travel(40 * DAY);
    expect((await listedBy(ca)).size).toBe(3);
    expect([...(await listedBy(ca))]).toEqual([
      ...[first, twin].map(({ certificate }) => [certificate.serialNumber, 'keyCompromise']),
      [obtained.certificate.serialNumber, 'privilegeWithdrawn'],
    ]);
  });

  test('a hold ends with unblock, and no other revocation does', async () => {
    const { ca } = await setUp();
    const [a, b] = [await ask(ca, { subject: 'CN=lamp' }), await ask(ca, { subject: 'CN=lamp' })];
    await ca.revoke({ subject: 'CN=lamp', reason: 'certificateHold' });
    const crls = [await ca.crl()];
    await ca.revoke({ certificate: b.certificate, reason: 'cessationOfOperation' });
    await ca.revoke({ certificate: b.certificate, reason: 'certificateHold' });
    await expect(ca.unblock({ certificate: a.certificate })).rejects.toThrow(failure('subject-blocked'));
    await ca.unblock({ subject: 'CN=lamp' });
    expect(await verdicts(ca, [a, b])).toEqual(['valid', REVOKED]);
    expect([await ca.status(a.certificate), await ca.status(b.certificate), await ca.status(ca.root)]).toEqual([
      'good',
      'revoked',
      'unknown',
    ]);
    crls.push(await ca.crl());
    await validatePath(a.certificate, { trust: createTrustStore({ anchors: [ca.root], crls }) });
  });

  test('a name belongs to whoever got it first', async () => {
    const { ca, open, make } = await setUp();
    const rival = await newFactory('CN=Factory');
    const dns = [{ name: 'subjectAltName', value: [{ type: 'dNSName', value: 'gateway.example' }] }];
    await ask(ca, { subject: 'CN=gateway', extensions: dns });
    await ca.reserve((await rival('CN=elsewhere')).enrols.certificate);
    const lamp = await ask(ca, { enrols: (await make('CN=01-23-45-67-89-AB-CD-EF')).enrols });
    for (const subject of ['CN=GATEWAY', 'CN=Elsewhere', 'CN=test ca', 'CN=0123456789abcdef,O=Rival']) {
      await expect(ask(ca, { enrols: (await rival(subject)).enrols }), subject).rejects.toThrow(failure('name-taken'));
    }
    await expect(ask(ca, { enrols: (await rival('CN=x')).enrols, extensions: dns })).rejects.toThrow(
      failure('name-taken'),
    );
    await expect(ask(ca, { subject: lamp.certificate.subject })).rejects.toThrow(failure('name-taken'));
    const taken = await ask(ca, { subject: lamp.certificate.subject, takeOver: true });
    expect(await verdicts(ca, [lamp, taken])).toEqual([REVOKED, 'valid']);

    const racers = [
      [ca, await make('CN=new')],
      [await open(), await rival('CN=NEW')],
    ];
    const results = await Promise.allSettled(racers.map(([handle, { enrols }]) => ask(handle, { enrols })));
    expect(results.map(({ reason }) => reason?.code).sort()).toEqual(['name-taken', undefined]);
  });

  test('a retry gives the same certificate, also at the same moment, until that is half spent', async () => {
    const { ca, open, make } = await setUp({ lifetime: 10 * DAY });
    const { enrols } = await make('CN=lamp');
    const key = await generateKey();
    const answers = await Promise.all(
      [ca, await open(), ca, await open()].map((handle) => ask(handle, { enrols, key })),
    );
    expect(new Set(answers.map(({ certificate }) => certificate.serialNumber)).size).toBe(1);
    expect(answers.filter(({ repeated }) => !repeated)).toHaveLength(1);
    const renewal = { renews: answers[0].certificate, key };
    const renewed = await ask(ca, renewal);
    expect([renewed.repeated, (await ask(ca, renewal)).certificate.bytes]).toEqual([false, renewed.certificate.bytes]);
    expect((await ask(ca, { renews: renewed.certificate, key })).repeated).toBe(false);
    expect((await ask(ca, { enrols, key, format: 'x509' })).certificate.format).toBe('x509');
    travel(6 * DAY);
    expect((await ask(ca, { enrols, key })).repeated).toBe(false);
  });

  test('a device has one rate for all handles, names and routes, and a refusal writes nothing', async () => {
    const { ca, open, make } = await setUp();
    const handles = [ca, await open()];
    const { enrols } = await make('CN=lamp');
    const results = await Promise.allSettled(Array.from({ length: 12 }, (_, n) => ask(handles[n % 2], { enrols })));
    const refusals = results.flatMap(({ reason }) => reason ?? []);
    expect(refusals.map(({ code }) => code)).toEqual(['rate-limited', 'rate-limited']);
    const { key, certificate } = results.find(({ value }) => value).value;
    for (const options of [{ renews: certificate }, { enrols, subject: 'CN=alias' }]) {
      await expect(ask(ca, options)).rejects.toThrow(failure('rate-limited'));
    }
    expect((await ask(ca, { enrols, key })).repeated).toBe(true);
    expect(await ca.list()).toHaveLength(10);
    await ask(ca, { subject: 'CN=alias' });
    await ask(ca, { enrols: (await make('CN=other')).enrols });
    travel(refusals[0].retryAfter);
    await ask(ca, { renews: certificate });
    await expect(ask(ca, { enrols })).rejects.toThrow(failure('rate-limited'));
  });

  test("a statement obtains nothing once its signer is revoked, and never another's key", async () => {
    const { ca } = await setUp();
    const [lamp, victim] = [await ask(ca, { subject: 'CN=lamp' }), await ask(ca, { subject: 'CN=victim' })];
    const trust = createTrustStore({ anchors: [ca.root] });
    const state = async ({ publicKey }) => {
      const request = await createRequest({ key: publicKey, subject: 'CN=lamp', statement: lamp });
      return ca.issue({ request, validateSigner: (signer) => validatePath(signer, { trust }) });
    };
    const agreeing = await state(await generateKey('X25519'));
    await expect(state(victim.key)).rejects.toThrow(failure('issuance-refused', /another subject/));
    await ca.revoke({ certificate: lamp.certificate });
    await expect(state(await generateKey('X25519'))).rejects.toThrow(failure(REVOKED));
    expect(await verdicts(ca, [agreeing])).toEqual([REVOKED]);
  });

  test('every certificate is known by each of its thumbprints', async () => {
    const { ca, open } = await setUp();
    const other = await open();
    for (const format of ['c509', 'x509']) {
      const { chain } = await ask(ca, { subject: 'CN=lamp', format });
      for (const reference of thumbprintsOf(chain[0])) {
        expect((await other.known.find(reference)).map(([{ bytes }]) => bytes)).toEqual([chain[0].bytes]);
      }
      const reference = thumbprintsOf(chain[0]).find(({ algorithm }) => algorithm === 'SHA-256');
      reference.hash[31] ^= 1;
      expect(await other.known.find(reference)).toEqual([]);
    }
  });

  test('a watch gives a CRL for each revocation elsewhere and before the last lapses, and survives a failure', async () => {
    const { ca, open } = await setUp();
    const { certificate } = await ask(ca, { subject: 'CN=lamp' });
    const [seen, errors] = [[], []];
    const onCrl = (bytes) => {
      const [{ number, size }] = parseCrls(bytes);
      if (number === 2n) throw new Error('not now');
      seen.push([number, size]);
    };
    await ca.watch({ onCrl, onError: ({ message }) => errors.push(message), interval: 5 });
    await (await open()).revoke({ certificate });
    await expect
      .poll(() => seen, { interval: 5, timeout: 20_000 })
      .toEqual([
        [1n, 0],
        [3n, 1],
      ]);
    travel(4 * DAY);
    await expect.poll(() => seen.slice(2), { interval: 5, timeout: 20_000 }).toEqual([[4n, 1]]);
    expect(errors).toEqual(['not now']);
  });

  test('a new key takes over the ledger, and the devices of the old one', async () => {
    const key = await generateKey();
    const root = await newAuthority({ subject: 'CN=Root', key });
    const issuer = { key, chain: root.ca.chain };
    const { ca, directory, make } = await setUp({ issuer });
    const [kept, lost] = [await ask(ca, { subject: 'CN=kept' }), await ask(ca, { subject: 'CN=lost' })];
    await ca.revoke({ subject: 'CN=lost' });
    await ca.crl();
    const next = await closing(createAuthority(join(scratch(), 'next'), { succeeds: directory, issuer }));
    const renewed = await ask(next, { renews: kept.certificate });
    await expect(ask(next, { renews: lost.certificate })).rejects.toThrow(failure(REVOKED));
    await expect(ask(next, { enrols: (await make('CN=kept')).enrols })).rejects.toThrow(failure('name-taken'));
    const crls = [await root.ca.crl(), await next.crl()];
    expect(parseCrls(crls[1])).toMatchObject([{ number: 2n, size: 1 }]);
    const options = {
      trust: createTrustStore({ anchors: [root.ca.root], certificates: next.chain, crls }),
      revocation: 'require',
    };
    const [before, after] = await Promise.all(
      [kept, renewed].map(({ certificate, chain }) => validatePath(certificate, { ...options, intermediates: chain })),
    );
    expect(deviceOf(after)).toBe(deviceOf(before));
    await expect(validatePath(lost.certificate, { ...options, intermediates: lost.chain })).rejects.toThrow(
      failure(REVOKED),
    );
    const [found] = await next.known.find(thumbprintsOf(kept.certificate)[0]);
    expect(found.map(({ bytes }) => bytes)).toEqual(kept.chain.map(({ bytes }) => bytes));
  });
}
