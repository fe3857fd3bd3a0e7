import { expect, test } from 'vitest';
import { encodeCredential } from '../../src/entries/edhoc.js';
import { FORMS, handshake, pair } from './support.js';

test.each(FORMS.filter((form) => !form.includes('ccs')))(
  'encodeCredential gives what a handshake uses: %s',
  async (form) => {
    const [initiator, responder] = await pair({ forms: [form, 'c5c'] });
    const trace = {};
    const record = (name, value) => Object.assign(trace, { [name]: value });
    await handshake(initiator, { ...responder, unsafeForTracesOnly: { record } });
    const { key: _, ...identity } = initiator.identity;
    const { idCred, sentIdCred, cred } = encodeCredential(identity);
    expect([idCred, cred]).toEqual([trace.ID_CRED_I, trace.CRED_I]);
    expect(sentIdCred).toEqual(trace.PLAINTEXT_3.slice(0, -66));
  },
);
