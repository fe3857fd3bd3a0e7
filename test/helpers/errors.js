import { expect } from 'vitest';

/** Matches a CoseC509Error, for `toThrow` and `rejects.toThrow`. */
export const failure = (code, message = /./) =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });
