import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  decodeOptionsAndPayload,
  decodeUint,
  encodeOptionsAndPayload,
  encodeUint,
  formatCode,
} from '../../src/coap-message/message.js';
import { hex, hexOf } from '../helpers/bytes.js';
import { failure } from '../helpers/errors.js';
import { option } from '../helpers/oscore.js';

describe('the option codec', () => {
  it.each([
    [12, 12, 'cc'],
    [13, 13, 'dd0000'],
    [268, 268, 'ddffff'],
    [269, 269, 'ee00000000'],
    [65535, 0, 'e0fef2'],
  ])('writes option %i of %i bytes with the head %s', (number, length, head) => {
    const options = [option(number, new Uint8Array(length))];
    const bytes = encodeOptionsAndPayload(options, hex('2a'));
    expect(hexOf(bytes)).toBe(`${head}${'00'.repeat(length)}ff2a`);
    expect(decodeOptionsAndPayload(bytes)).toEqual({ options, payload: hex('2a') });
  });

  it('sorts by number and keeps the order of repeats', () => {
    const options = [option(11, 'b'), option(3, 'h'), option(11, 'a')];
    expect(hexOf(encodeOptionsAndPayload(options, hex('')))).toBe('316881620161');
  });

  it.each(['ff', 'f0', '0f', 'd0', 'e000', '0d', '02aa', 'e0fef210'])('refuses %s', (bytes) => {
    expect(() => decodeOptionsAndPayload(hex(bytes))).toThrow(failure('coap-malformed'));
  });

  it.each([-1, 65536, 1.5, Number.NaN])('does not write option number %d', (number) => {
    expect(() => encodeOptionsAndPayload([option(number)], hex(''))).toThrow(TypeError);
  });

  it('reads only what it would write', () => {
    const property = fc.property(fc.uint8Array({ maxLength: 12 }), (bytes) => {
      let decoded: ReturnType<typeof decodeOptionsAndPayload>;
      try {
        decoded = decodeOptionsAndPayload(bytes);
      } catch (error) {
        return void expect(error).toEqual(failure('coap-malformed'));
      }
      expect(encodeOptionsAndPayload(decoded.options, decoded.payload)).toEqual(bytes);
    });
    fc.assert(property, { seed: 7252, numRuns: 3000 });
  });
});

it.each([
  [0, ''],
  [255, 'ff'],
  [256, '0100'],
  [2 ** 40 - 1, 'ffffffffff'],
])('writes the integer %i as "%s"', (value, bytes) => {
  expect([hexOf(encodeUint(value)), decodeUint(hex(bytes))]).toEqual([bytes, value]);
});

it('prints codes', () => {
  expect([0x01, 0x5f, 0x84].map(formatCode)).toEqual(['0.01', '2.31', '4.04']);
});
