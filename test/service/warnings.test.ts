import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { createAuthority } from '../../src/entries/authority.js';
import { encodeCertificates } from '../../src/entries/index.js';
import { checkService } from '../../src/entries/service.js';
import { TokenGuard } from '../../src/service/admin/token.js';
import { createPki } from '../helpers/pki.js';
import { BASE, pki, run, site, TOKEN } from './support.js';

/** A check binds no port, whatever the host. */
async function warningsOf(config, { directory } = site()) {
  const warnings = [];
  const given = typeof config === 'string' ? config : { ...BASE, ...config };
  await checkService(given, { directory, onWarning: (text) => warnings.push(text) });
  return warnings;
}
const like = (...texts) => texts.map((text) => expect.stringContaining(text));

describe('the admin token', () => {
  const WEAK = 'admin.token: the token is easy to guess';
  test.each([
    ['127.0.0.1', TOKEN, []],
    ['127.0.0.1', 'abc', [WEAK]],
    ['localhost', 'abc', [WEAK]],
    ['::1', 'ab'.repeat(20), [WEAK]],
    ['0.0.0.0', 'changeme', [WEAK, 'admin.host: it is not on loopback']],
  ])('at %s, %s gets its warnings', async (host, token, wanted) => {
    expect(await warningsOf({ admin: { host, token } })).toEqual(like(...wanted));
  });

  test.each(['0.0.0.0', '::'])('is refused at %s if it is very short', async (host) => {
    const checked = warningsOf({ admin: { host, tokenFile: 'short' } }, site({ short: '  secret   \n' }));
    await expect(checked).rejects.toThrow('admin.tokenFile: too short for a listener that is not on loopback');
  });

  test('is not compared more than once a second if it is weak, from however many addresses', () => {
    vi.useFakeTimers({ toFake: ['performance'] });
    onTestFinished(() => vi.useRealTimers());
    const [weak, good] = [new TokenGuard('abc'), new TokenGuard(TOKEN)];
    expect(weak.judge('abc', 'back end')).toBe('right');
    for (let i = 0; i < 50; i++) expect([weak.judge('old', 'x'), weak.judge('', 'x')]).toEqual(['wrong', 'wrong']);
    const guesses = (guard, round) =>
      Array.from({ length: 50 }, (_, n) => guard.judge(`${round} ${n}`, `${n}`)).filter((each) => each === 'wrong');
    expect(guesses(weak, 1)).toHaveLength(9);
    expect([weak.judge('abc', 'new'), weak.judge('abc', 'back end')]).toEqual(['later', 'right']);
    vi.advanceTimersByTime(1000);
    expect(guesses(weak, 2)).toHaveLength(1);
    expect([guesses(good, 1).length, good.judge(TOKEN, '0')]).toEqual([50, 'right']);
  });

  test('is warned of in the log at the start and at a reload, which gives no new guesses', async () => {
    const service = await run({ admin: { port: 0, token: 'abc' } });
    const clock = vi.spyOn(performance, 'now').mockReturnValue(performance.now());
    onTestFinished(() => clock.mockRestore());
    for (let n = 0; n < 10; n++) expect((await service.admin('/peers', { token: `${n}` })).status).toBe(401);
    await service.reload();
    expect(await service.admin('/peers', { token: 'abc' })).toMatchObject({
      status: 429,
      headers: { 'retry-after': '1' },
    });
    await service.close();
    const warnings = service.events().filter(({ event }) => event === 'config-warning');
    expect(warnings.map(({ message }) => message)).toEqual(like(WEAK, WEAK));
  });
});

test('each anchor that cannot do what it is named for gets a warning', async () => {
  const maker = await createPki({ root: { subject: 'CN=Maker' } });
  const [notBefore, notAfter] = [new Date(Date.now() - 2000), new Date(Date.now() - 1000)];
  const old = await pki.issue({ profile: 'root', issuer: undefined, subject: 'CN=Old', notBefore, notAfter });
  const files = { maker: maker.anchors, device: maker.device.chain, old: [old.certificate], sub: pki.ca.chain };
  const where = site(Object.fromEntries(Object.entries(files).map(([name, all]) => [name, encodeCertificates(all)])));
  await (await createAuthority(`${where.directory}/ca`, { subject: 'CN=Site' })).close();
  const enrolling = (anchors) => ({ authority: { directory: 'ca', enrol: { anchors } } });
  const routed = (anchors) => ({ routes: { path: '/', forward: 'http://127.0.0.1/', anchors } });
  for (const [settings, ...wanted] of [
    [{ ...enrolling('maker'), ...routed(['sub', 'root.c509', 'ca/ca.pem']) }],
    [enrolling(['device']), 'authority.enrol.anchors[0]: "CN=sensor 7,O=Example" is not a CA'],
    [
      { trust: { anchors: ['device', 'old'] } },
      'anchors[0]: "CN=sensor 7,O=Example" is not a CA',
      '"CN=Old" has expired',
    ],
    [routed('device'), 'routes.anchors: "CN=sensor 7,O=Example" is not a CA'],
    [routed('maker'), 'is a root that trust.anchors lacks'],
    [{ ...enrolling('maker'), ...routed('maker') }, "is a factory's CA"],
  ]) {
    expect(await warningsOf(settings, where)).toEqual(like(...wanted));
  }
});

test('a name that a comma has split gets a warning', async () => {
  const fileWith = (names) => `identity: { key: gateway.key, chain: gateway.c509 }
trust: { anchors: [root.c509,root.c509] }
routes: [{ path: /, forward: 'http://127.0.0.1/', names: ${names} }]`;
  const where = site({ split: fileWith('[CN=a,O=b]'), whole: fileWith("['CN=a,O=b',CN=c, CN=d]") });
  expect(await warningsOf('split', where)).toEqual(
    like('line 3: routes[0].names[0]: what follows it is read as another'),
  );
  expect(await warningsOf('whole', where)).toEqual([]);
});

test('a timeout that no request lasts gets a warning', async () => {
  const routes = { path: '/', forward: 'http://127.0.0.1/', timeout: '10m' };
  expect(await warningsOf({ routes })).toEqual(like('routes.timeout: a request ends after limits.exchangeLifetime'));
});
