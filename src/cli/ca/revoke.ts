import type { Selection } from '../../entries/authority.js';
import { formatSerialNumber, parseName } from '../../entries/index.js';
import type { CallWith, Options } from '../command.js';
import { defineCommand } from '../execute.js';
import { Failure, UsageError } from '../failure.js';
import { serialNumber, time } from '../options/values.js';
import { LEDGER_OPTION, withLedger } from './open.js';

const REASONS = [
  'unspecified',
  'keyCompromise',
  'cACompromise',
  'affiliationChanged',
  'superseded',
  'cessationOfOperation',
  'certificateHold',
  'privilegeWithdrawn',
] as const;

const SELECTION_OPTIONS = {
  certificate: { value: 'FILE', input: true, help: 'A certificate, or a chain that starts with it' },
  serial: { value: 'HEX', help: "A certificate's serial number" },
  subject: { value: 'NAME', help: 'A device, with all of its certificates' },
} satisfies Options;

async function readSelection({ args, inputs }: CallWith<typeof SELECTION_OPTIONS>): Promise<Selection> {
  args.atMostOne('certificate', 'serial', 'subject');
  const selection = { serialNumber: args.parse('serial', serialNumber), subject: args.parse('subject', parseName) };
  if (args.has('serial') || args.has('subject')) return selection;
  const [certificate, ...others] = await inputs.certificates(args.all('certificate'));
  if (certificate === undefined) throw new UsageError('give --certificate, --serial or --subject');
  // To take only the first of several devices would leave the others valid, unnoticed.
  if (others.some((other) => !other.extension('basicConstraints')?.ca && other.version === 3)) {
    throw new Failure(`${args.text('certificate')} has the certificates of several devices: give one at a time`);
  }
  return { certificate };
}

export const revoke = defineCommand({
  synopsis: 'DIR (--certificate FILE | --serial HEX | --subject NAME)\n[--reason keyCompromise]',
  description:
    'Revokes a certificate, and whatever was renewed from it. --subject revokes all of a device, and blocks it until ' +
    "c509 ca unblock: only that stops it from enrolling again. It needs neither the CA's key nor its passphrase.",
  operand: 'DIR',
  options: {
    ...SELECTION_OPTIONS,
    reason: {
      value: 'REASON',
      help:
        'keyCompromise revokes every certificate for the key, which is never certified again. superseded spares the ' +
        `renewals. certificateHold lasts until c509 ca unblock. Any of: ${REASONS.join(', ')}`,
    },
    'invalid-since': { value: 'TIME', help: 'Since when the key may have been in other hands' },
    unlisted: { help: 'Accept a serial number or subject that the ledger does not hold' },
    ...LEDGER_OPTION,
  },
  examples: [
    'c509 ca revoke ca --certificate device.c509',
    "c509 ca revoke ca --subject 'CN=sensor 7' --reason keyCompromise",
  ],
  async run(call) {
    const { args, terminal } = call;
    const options = {
      reason: args.choice('reason', REASONS),
      invalidityDate: args.parse('invalid-since', time),
      unlisted: args.has('unlisted'),
    };
    const selection = await readSelection(call);
    const revoked = await withLedger(call, (authority) => authority.revoke({ ...selection, ...options }));
    for (const { subject = 'an unlisted certificate', serialNumber, reason } of revoked) {
      terminal.note(`Revoked ${subject} (serial number ${formatSerialNumber(serialNumber)}, ${reason})`);
    }
    if (args.has('subject')) terminal.note(`${args.text('subject')} is blocked until c509 ca unblock`);
    else if (revoked.length === 0) terminal.note('It was revoked already');
  },
});

export const unblock = defineCommand({
  synopsis: 'DIR (--subject NAME | --certificate FILE | --serial HEX)',
  description:
    'Lets a blocked device have new certificates, and releases those that are on hold. Every other revocation is for good.',
  operand: 'DIR',
  options: { ...SELECTION_OPTIONS, ...LEDGER_OPTION },
  examples: ["c509 ca unblock ca --subject 'CN=sensor 7'"],
  async run(call) {
    const { args, terminal } = call;
    const selection = await readSelection(call);
    const name = args.text('subject') ?? 'the certificate';
    if (!(await withLedger(call, (authority) => authority.unblock(selection))))
      throw new Failure(`${name} is neither blocked nor on hold`);
    terminal.note(`${args.has('subject') ? 'Unblocked' : 'Released'} ${name}`);
  },
});
