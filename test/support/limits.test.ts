import { expect, test } from 'vitest';
import { CoseC509Error } from '../../src/support/errors.js';
import { checkLimit, defaultLimits, resolveLimits } from '../../src/support/limits.js';
import { failure } from '../helpers/errors.js';

test('a limit can be changed alone, and is inclusive', () => {
  const limits = resolveLimits({ pathLength: 2, cborDepth: undefined });
  expect(limits).toEqual({ ...defaultLimits, pathLength: 2 });
  checkLimit(limits, 'pathLength', 2, 'Path');
  expect(() => checkLimit(limits, 'pathLength', 3, 'Path')).toThrow(
    failure('limit-exceeded', /3 exceeds limits.pathLength/),
  );
});

test.each([{ pathLenght: 1 }, { pathLength: Number.NaN }, { pathLength: '1' }, { pathLength: -1 }])(
  '%o is a mistake',
  (limits) => {
    expect(() => resolveLimits(limits)).toThrow(TypeError);
  },
);

test('an error message cannot drive a terminal or forge a log line', () => {
  expect(new CoseC509Error('name-malformed', 'a\n\u001b[2J\u202eé').message).toBe('a\\u000a\\u001b[2J\\u202eé');
});
