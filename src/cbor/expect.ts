import { isBytes } from '../support/bytes.js';
import { CoseC509Error, type ErrorCode } from '../support/errors.js';
import { type CborValue, isArray, isMap } from './value.js';

type Expectation<T> = (value: CborValue, what: string, code?: ErrorCode) => T;

function expectation<T extends CborValue>(kind: string, test: (value: CborValue) => value is T): Expectation<T> {
  return (value, what, code = 'cbor-malformed') => {
    if (!test(value)) throw new CoseC509Error(code, `${what} must be ${kind}`);
    return value;
  };
}

export const expectBytes = expectation('a byte string', isBytes);
export const expectText = expectation('a text string', (value) => typeof value === 'string');
export const expectArray = expectation('an array', isArray);
export const expectMap = expectation('a map', isMap);
export const expectInt = expectation('an integer within 53 bits', (value) => typeof value === 'number');
export const expectUint = expectation(
  'an unsigned integer within 53 bits',
  (value): value is number => typeof value === 'number' && value >= 0,
);
