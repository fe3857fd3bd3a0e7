import { describe, expect, test } from 'vitest';
import { sampled } from '../helpers/runs.js';
import { recompute } from './reference.js';
import { FORMS, handshake, METHODS, pair, SUITES } from './support.js';

const COMBINATIONS = SUITES.flatMap((suite) => METHODS.map((method) => ({ suite, method })));

describe.each(COMBINATIONS)('suite $suite, method $method', ({ suite, method }) => {
  test('completes with every credential form in both roles', async () => {
    expect(FORMS).toHaveLength(12);
    for (const [index, form] of sampled([...FORMS.entries()], suite + method)) {
      // The Responder's form is another one each time, so formats and kinds are mixed.
      const forms = [form, FORMS[(index + suite + method) % FORMS.length]];
      const [initiator, responder] = await pair({ method, suite, forms });
      const { left, right } = await handshake(initiator, responder);

      expect([left.method, left.suite, right.method, right.suite]).toEqual([method, suite, method, suite]);
      expect(left.peer.publicKey.equals(responder.identity.key.publicKey)).toBe(true);
      expect(right.peer.publicKey.equals(initiator.identity.key.publicKey)).toBe(true);
      expect(left.peer.certificate?.bytes).toEqual(responder.identity.chain?.[0].bytes);
      expect(right.peer.certificate?.bytes).toEqual(initiator.identity.chain?.[0].bytes);
      expect(left.exporter(32768, new Uint8Array(), 32)).toEqual(right.exporter(32768, new Uint8Array(), 32));
    }
  });

  test('derives every value as a second implementation does', async () => {
    const values = {};
    const common = { message4: true, unsafeForTracesOnly: { record: (name, value) => (values[name] = value) } };
    const ead = [{ label: 1000, value: Uint8Array.of(1, 2, 3) }];
    const [initiator, responder] = await pair({ method, suite, forms: ['c5t', 'ccs by kid'] });
    const { left } = await handshake(
      { ...initiator, ...common, ead1: ead, ead3: ead },
      { ...responder, ...common, ead2: ead, ead4: ead },
    );
    const oscore = suite === 25 ? undefined : left.oscore;
    const expected = recompute(method, suite, { ...values, C_R: left.peerConnectionId });
    expect(values).toMatchObject(expected);
    expect(oscore?.masterSecret).toEqual(expected.OSCORE_Master_Secret);
  });
});
