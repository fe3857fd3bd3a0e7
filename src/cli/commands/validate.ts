import { KEY_USAGES, validatePath } from '../../entries/index.js';
import { oneOf } from '../arguments.js';
import { defineCommand } from '../execute.js';
import { Failure } from '../failure.js';
import { readTime, readTrust, TIME_OPTION, TRUST_OPTIONS } from '../options/trust.js';
import { toJson } from '../views/json.js';
import { pathJson, pathTree, reportingRejection } from '../views/path.js';
import { isoTime } from '../views/text.js';

export const command = defineCommand({
  synopsis: 'CHAIN --trust ROOTS [--known FILE] [--crl FILE] [--at TIME]',
  description:
    'Checks the first certificate in CHAIN up to a trust anchor (RFC 5280), and prints the path. ' +
    'The other certificates in CHAIN may be its issuers, in any order.',
  operand: 'CHAIN',
  options: {
    ...TRUST_OPTIONS,
    ...TIME_OPTION,
    'key-usage': { value: 'USAGE', repeatable: true, help: 'Require a key usage, such as digitalSignature' },
    json: { help: 'Print the path or the failure as JSON' },
  },
  examples: [
    'c509 validate device.c509 --trust root.c509',
    "c509 validate device.c509 --trust root.c509 --name 'CN=sensor 7' --json",
    'c509 validate chain.pem --trust root.pem --crl ca.crl --crl root.crl\n--revocation require --at 2030-01-31',
  ],
  async run(call) {
    const { args, inputs, terminal } = call;
    const file = args.requiredOperand();
    const time = readTime(call) ?? new Date(Math.floor(Date.now() / 1000) * 1000);
    const keyUsage = args.parseAll('key-usage', oneOf(KEY_USAGES));
    const path = await reportingRejection(terminal, args.has('json'), async () => {
      const { options } = await readTrust(call);
      const [certificate, ...intermediates] = await inputs.certificates([file]);
      if (certificate === undefined) throw new Failure(`${file} holds no certificate`);
      return validatePath(certificate, { ...options, intermediates, time, keyUsage });
    });
    if (args.has('json')) return terminal.print(toJson({ valid: true, time: isoTime(time), ...pathJson(path) }));
    const unchecked = args.has('crl') ? '' : ' (no CRL was given, so revocation is not checked)';
    await terminal.print(`${pathTree(path)}Valid at ${isoTime(time)}${unchecked}\n`);
  },
});
