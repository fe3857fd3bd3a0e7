import { toC509, toX509 } from '../../entries/index.js';
import { defineCommand } from '../execute.js';
import { openEncoded } from '../io/encoded.js';
import { certificatesFile, FORMAT_OPTIONS, readFormat } from '../options/format.js';
import { LEDGER_OPTION, protectAuthority, withLedger } from './open.js';

export const root = defineCommand({
  synopsis: 'DIR [--to c509|der|pem]',
  description: "Writes the root of the CA's chain: the certificate to give to --trust.",
  operand: 'DIR',
  options: { ...FORMAT_OPTIONS, ...LEDGER_OPTION },
  examples: ['c509 ca root ca -o root.c509', 'c509 ca root ca --to pem'],
  async run(call) {
    const { to, c509 } = readFormat(call);
    protectAuthority(call);
    const { write } = await openEncoded(call, to !== 'pem');
    const anchor = await withLedger(call, async (authority) => authority.root);
    await write(certificatesFile([to === 'c509' ? toC509(anchor, c509) : toX509(anchor)], to, call.limits));
    if (anchor.issuer !== anchor.subject) {
      call.terminal.warn(`Warning: this is no root, as the CA was given its chain without ${anchor.issuer}`);
    }
  },
});
