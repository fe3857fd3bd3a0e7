import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Log } from '../../src/service/log.js';

test('each entry is one line with its own text, whatever that holds', () => {
  const piece = fc.constantFrom('},{"time":', '},{', '"time":', '"', '\\', '\n', '\u2028', ']', 'é', '$&');
  const text = fc.array(piece, { maxLength: 4 }).map((pieces) => pieces.join(''));
  const property = fc.property(fc.array(fc.record({ subject: text, message: text }), { minLength: 1 }), (entries) => {
    let written = '';
    const log = new Log({ write: (lines) => (written += lines) });
    for (const entry of entries) log.write('info', 'request', entry);
    log.flush();
    const lines = written.split(/[\n\u2028]/);
    expect(lines.pop()).toBe('');
    expect(lines.map((line) => JSON.parse(line))).toEqual(
      entries.map((entry) => ({ time: expect.any(String), level: 'info', event: 'request', ...entry })),
    );
  });
  fc.assert(property, { seed: 17, numRuns: 200 });
});
