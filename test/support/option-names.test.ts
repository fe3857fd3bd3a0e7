import { expect, test } from 'vitest';
import { PATH_OPTIONS } from '../../src/path/index.js';
import { optionNames } from '../../src/support/option-names.js';

const check = optionNames('verify', [...PATH_OPTIONS, 'authorize'], { requireSender: 'use decrypt' });

test.each(
  Object.entries({
    extendedKeyUsage: ['extKeyUsage', 'eku', 'EKU', 'extended_key_usage', 'extendedKeyUsages', 'extenedKeyUsge'],
    authorize: ['authorise', 'Authorize', 'autorize', 'athorise'],
    crls: ['crl', 'CRLs', 'clrs'],
    name: ['names', 'nmae', 'namme', 'peerName'],
    policy: ['policies', 'polcy', 'requireExplicit', 'inhibitAny'],
    time: ['tiem', 'currentDate', 'at'],
    revocation: ['revokation', 'requireRevocation'],
    checkRevocation: ['checkRevokation', 'check-revocation'],
  }).flatMap(([right, slips]) => slips.map((slip) => [slip, right])),
)('%s is taken for %s', (slip, right) => {
  expect(() => check({ [slip]: false })).toThrow(
    new TypeError(`verify has no option "${slip}": did you mean ${right}?`),
  );
  expect(() => check(Object.create({ [slip]: false }))).toThrow(TypeError);
  expect(() => check({ [slip]: undefined })).not.toThrow();
});

test("a sibling's option is refused, with the way on", () => {
  expect(() => check({ requireSender: true })).toThrow('verify has no option "requireSender": use decrypt');
  expect(() => check({ externalAad: 1 })).toThrow('it cannot enforce externalAad');
});

test("a sibling's option passes if it is switched off", () => {
  expect(() => check({ requireSender: false, externalAad: null })).not.toThrow();
  expect(() => check({ requireSender: true })).toThrow(TypeError);
});

test("a demand is seen among a class's methods and getters", () => {
  class Base {
    autorize() {}
  }
  class Unrelated {
    get logger() {
      throw new Error('not to be read');
    }
  }
  expect(() => check(new (class extends Base {})())).toThrow('did you mean authorize?');
  expect(() => check(new Unrelated())).not.toThrow();
});

test('the rest of a configuration object passes', () => {
  const keys = `trust identity port host hostname url uri timeout timer timing mime type game mode key keys ca cert chain id
    logger log level debug store handler authority author authorization region location username appName add path retries
    description version env cache signal headers payload subject issuer district limiter rateLimit keyFile usage
    validate invocation externalId requireTls serverName onVerified currentState checkData verificationType struct`;
  const keyCheck = optionNames('verifyWithKey', []);
  for (const key of keys.split(/\s+/)) expect(() => keyCheck({ [key]: 1 }), key).not.toThrow();
});

test('a timestamp that is a time is data, and any other is taken for timestamps', () => {
  const verify = optionNames('verify', ['timestamps'], {}, { timestamps: [] });
  for (const timestamp of [1, '2025-01-01', new Date()]) expect(() => verify({ timestamp })).not.toThrow();
  for (const timestamp of [true, { trust: {} }])
    expect(() => verify({ timestamp })).toThrow('did you mean timestamps?');
});
