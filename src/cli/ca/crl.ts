import { parseCrls } from '../../entries/index.js';
import { defineCommand } from '../execute.js';
import { ENCODING_OPTION, openEncoded } from '../io/encoded.js';
import { boundOf } from '../io/inputs.js';
import { OUTPUT_OPTIONS } from '../io/output.js';
import { count, isoTime, pem } from '../views/text.js';
import { days, protectAuthority, SIGNING_OPTIONS, withKey } from './open.js';

const FORMATS = ['der', 'pem'] as const;

export const crl = defineCommand({
  synopsis: 'DIR [--to der|pem]',
  description: 'Signs a CRL with every revocation so far, and the next number. It covers C509 and X.509 certificates.',
  operand: 'DIR',
  options: {
    to: { choices: FORMATS, help: 'Default: der' },
    days: { value: 'N', help: "Until it is stale. Default: the CA's --crl-days" },
    ...ENCODING_OPTION,
    ...OUTPUT_OPTIONS,
    ...SIGNING_OPTIONS,
  },
  examples: ['c509 ca crl ca -o ca.crl --force', 'c509 ca crl root --days 400 -o root.crl'],
  async run(call) {
    const { args, terminal, limits } = call;
    const [isPem, lifetime] = [args.choice('to', FORMATS) === 'pem', args.parse('days', days)];
    protectAuthority(call);
    const { write } = await openEncoded(call, !isPem, boundOf(limits, 'crlBytes'));
    const bytes = await withKey(call, (authority) => authority.crl({ lifetime }));
    await write(isPem ? pem('X509 CRL', bytes) : bytes);
    for (const { number, size, thisUpdate, nextUpdate = thisUpdate } of parseCrls(bytes, { limits })) {
      terminal.note(`Signed CRL number ${number} (${count(size, 'certificate')}, next update: ${isoTime(nextUpdate)})`);
    }
  },
});
