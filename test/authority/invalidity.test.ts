import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { createAuthority } from '../../src/entries/authority.js';
import { createRequest, generateKey, parseCrls } from '../../src/entries/index.js';
import { temporaryFolder } from '../est/support.js';

afterEach(() => vi.useRealTimers());

const DAY = 86_400_000;
const [EARLY, LATE] = [new Date('2024-01-01'), new Date('2025-01-01')];

/** A certificate, and its renewal for another key. */
async function setUp() {
  const authority = await createAuthority(`${temporaryFolder()}/ca`, { subject: 'CN=CA' });
  onTestFinished(() => authority.close());
  const content = { subject: 'CN=lamp', lifetime: DAY };
  const { certificate } = await authority.issue({ ...content, key: await generateKey('ES256') });
  const request = await createRequest({ subject: 'CN=lamp', key: await generateKey('ES256') });
  const { certificate: renewal } = await authority.issue({ ...content, request, renews: certificate });
  const entries = async () =>
    [...parseCrls(await authority.crl())[0].entries()].map(({ reason, invalidityDate }) => [reason, invalidityDate]);
  return { authority, certificate, renewal, entries };
}

test('what a compromised key obtained is invalid from its start, also after it has expired', async () => {
  const { authority, certificate, renewal, entries } = await setUp();
  await authority.revoke({ certificate, reason: 'keyCompromise' });
  const expected = [
    ['keyCompromise', undefined],
    ['privilegeWithdrawn', renewal.notBefore],
  ];
  expect(await entries()).toEqual(expected);
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 60 * DAY });
  await authority.crl();
  expect(await entries()).toEqual(expected);
});

test('an entry takes an earlier invalidity date, and never a later one', async () => {
  const { authority, certificate, entries } = await setUp();
  const revoke = (invalidityDate) => authority.revoke({ certificate, reason: 'keyCompromise', invalidityDate });
  await revoke(LATE);
  expect(await revoke(EARLY)).toHaveLength(2);
  expect([await revoke(LATE), await revoke(undefined)]).toEqual([[], []]);
  expect(await entries()).toEqual([
    ['keyCompromise', EARLY],
    ['privilegeWithdrawn', EARLY],
  ]);
});

test("a lesser reason's date does not bound a compromise", async () => {
  const { authority, renewal, entries } = await setUp();
  await authority.revoke({ certificate: renewal, reason: 'keyCompromise' });
  expect(await authority.revoke({ certificate: renewal, reason: 'superseded', invalidityDate: LATE })).toEqual([]);
  expect(await entries()).toEqual([['keyCompromise', undefined]]);
});
