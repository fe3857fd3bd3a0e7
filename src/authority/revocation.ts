import { checkReason } from '../certificate/crl/create.js';
import { assertCertificate, type Certificate, formatName } from '../certificate/index.js';
import { secondsOf } from '../certificate/issuing/issue.js';
import { toName } from '../certificate/names/name-text.js';
import { assertObject, checkFlag } from '../support/arguments.js';
import { CoseC509Error } from '../support/errors.js';
import { quote } from '../support/text.js';
import { type Fact, periodOf, restore } from './facts.js';
import { subjectId } from './identifiers.js';
import { checkOptions } from './options.js';
import {
  certificatesOf,
  descendantsOf,
  type IssuedFact,
  isBlocked,
  isCompromised,
  recognise,
  revocationOf,
  serialNumberOf,
  serialOf,
} from './records.js';
import type { Revocation, RevokeOptions, Selection } from './types.js';
import type { View } from './view.js';

type Reason = Revocation['reason'];
type Status = Fact<'status'>;

/** A certificate to revoke. Of one that is not in the ledger, only the serial number is known. */
type Target = Pick<IssuedFact, 'serial'> & Partial<IssuedFact>;

type Selected =
  | { readonly certificate: Certificate }
  | { readonly serial: string }
  | { readonly name: string; readonly text: string };

const SELECTION = ['certificate', 'serialNumber', 'subject'] as const;

function readSelection(selection: Selection): Selected {
  assertObject(selection, 'options');
  if (SELECTION.filter((name) => selection[name] !== undefined).length !== 1) {
    throw new TypeError('Give exactly one of certificate, serialNumber and subject');
  }
  const { certificate, serialNumber, subject } = selection;
  if (subject !== undefined) {
    const name = toName(subject, 'subject');
    return { name: subjectId(name), text: formatName(name) };
  }
  if (certificate !== undefined) {
    assertCertificate(certificate, 'certificate');
    return { certificate };
  }
  if (typeof serialNumber !== 'bigint' || BigInt.asIntN(168, serialNumber) !== serialNumber) {
    throw new TypeError('serialNumber must be a bigint of at most 20 octets');
  }
  return { serial: serialOf({ serialNumber }) };
}

function unknown(cause: string): never {
  throw new CoseC509Error('certificate-unknown', cause);
}

/** `unlisted` is a certificate of the CA's that the ledger has yet to be told of. */
async function select(view: View, selected: Selected): Promise<{ targets: Target[]; unlisted?: IssuedFact }> {
  if ('name' in selected) return { targets: await certificatesOf(view, selected.name) };
  if ('serial' in selected) return { targets: [(await view.last('issued', 'serial', selected.serial)) ?? selected] };
  const { fact, listed } =
    (await recognise(view, selected.certificate)) ??
    unknown(`${quote(selected.certificate.subject)} is not a certificate that this authority has issued`);
  return { targets: [fact], unlisted: listed ? undefined : fact };
}

/** A hold gives way to any other reason, and every reason to a compromised key. Nothing else changes a reason. */
function rankOf(reason: Reason | undefined): number {
  if (reason === undefined) return 0;
  if (reason === 'certificateHold') return 1;
  if (reason === 'superseded') return 2;
  return isCompromise(reason) ? 4 : 3;
}

export const isCompromise = (reason: Reason): boolean => reason === 'keyCompromise' || reason === 'cACompromise';

export async function addStatuses(view: View, statuses: readonly Status[]): Promise<void> {
  for (const status of statuses) view.add(status);
  for (const period of new Set(statuses.map(({ until }) => periodOf(until)))) {
    if ((await view.aside().last('status', 'period', period)) === undefined) view.add({ type: 'period', period });
  }
}

export function toRevocation({ serial, subject, reason = 'unspecified', date, invalidityDate }: Status): Revocation {
  return {
    serialNumber: serialNumberOf(serial),
    subject,
    reason,
    revocationDate: new Date(1000 * date),
    invalidityDate: invalidityDate === undefined ? undefined : new Date(1000 * invalidityDate),
  };
}

/** The earliest invalidity date holds. A compromise that has none is not bounded by the date of a lesser reason. */
function invalidityOf(earlier: Status | undefined, reason: Reason, given: number | undefined): number | undefined {
  const known = earlier?.invalidityDate;
  if (known !== undefined) return Math.min(known, given ?? known);
  return earlier?.reason && isCompromise(earlier.reason) && !isCompromise(reason) ? undefined : given;
}

/** Revokes the targets, and whatever else their holders could go on with. */
export async function revokeAll(
  view: View,
  targets: readonly Target[],
  reason: Reason,
  invalidityDate?: number,
): Promise<Revocation[]> {
  const doomed = new Map(targets.map((target) => [target.serial, { target, reason }]));
  const doom = (others: readonly Target[], reason: Reason): void => {
    for (const target of others) if (!doomed.has(target.serial)) doomed.set(target.serial, { target, reason });
  };
  if (isCompromise(reason)) {
    const keys = new Set(targets.flatMap(({ key }) => key ?? []));
    for (const key of keys) {
      if (!(await isCompromised(view, key))) view.add({ type: 'compromise', key });
      doom(await view.all('issued', 'key', key), reason);
    }
    for (const key of keys) doom(await view.all('issued', 'asker', key), 'privilegeWithdrawn');
  }
  // A renewal that came just before must not save the device. To supersede a certificate is to spare its renewals.
  if (reason !== 'superseded') {
    doom(await descendantsOf(view, doomed.keys()), isCompromise(reason) ? 'privilegeWithdrawn' : reason);
  }
  const now = Math.floor(Date.now() / 1000);
  const statuses: Status[] = [];
  for (const { target, reason: own } of doomed.values()) {
    const { serial, subject, notAfter, certificate } = target;
    const earlier = await revocationOf(view, serial);
    // What a stolen key obtained may have been the thief's from the start, so no timestamp must speak for it.
    const start = own !== reason && certificate ? restore(certificate).fields.notBefore : undefined;
    const since = invalidityOf(earlier, own, invalidityDate ?? start);
    const graver = earlier?.reason && rankOf(earlier.reason) >= rankOf(own) ? earlier.reason : own;
    if (graver === earlier?.reason && since === earlier.invalidityDate) continue;
    // A timestamped signature outlives its certificate, and so must the entry that casts doubt on it.
    const stays = isCompromise(graver) || since !== undefined || notAfter === undefined;
    const dates = { date: earlier?.date ?? now, invalidityDate: since };
    statuses.push({
      type: 'status',
      serial,
      subject,
      reason: graver,
      ...dates,
      until: stays ? undefined : Math.max(notAfter, now),
    });
  }
  await addStatuses(view, statuses);
  return statuses.map(toRevocation);
}

export function revoke(ledger: View, options: RevokeOptions): Promise<Revocation[]> {
  const selected = readSelection(options);
  checkOptions('revoke', options, [...SELECTION, 'reason', 'invalidityDate', 'unlisted']);
  const { reason = 'unspecified' } = options;
  if (checkReason(reason) === checkReason('removeFromCRL')) throw new TypeError('A hold is released by unblock');
  const invalidityDate =
    options.invalidityDate === undefined ? undefined : secondsOf(options.invalidityDate, 'invalidityDate');
  const mayBeUnlisted = checkFlag(options.unlisted, 'unlisted');
  return ledger.decide(async (view) => {
    const { targets, unlisted } = await select(view, selected);
    if (unlisted) view.add(unlisted);
    if ('name' in selected && !(await isBlocked(view, selected.name))) {
      if (targets.length === 0 && !mayBeUnlisted) unknown(`The ledger has no certificate for ${quote(selected.text)}`);
      view.add({ type: 'block', name: selected.name, blocked: true });
    }
    if ('serial' in selected && targets[0] === selected && !mayBeUnlisted) {
      unknown(`The ledger has no certificate with serial number ${selected.serial}`);
    }
    return revokeAll(view, targets, reason, invalidityDate);
  });
}

export function unblock(ledger: View, selection: Selection): Promise<boolean> {
  const selected = readSelection(selection);
  checkOptions('unblock', selection, SELECTION);
  return ledger.decide(async (view) => {
    const { targets } = await select(view, selected);
    const wasBlocked = 'name' in selected && (await isBlocked(view, selected.name));
    if (wasBlocked) view.add({ type: 'block', name: selected.name, blocked: false });
    const descendants = await descendantsOf(
      view,
      targets.map(({ serial }) => serial),
    );
    const date = Math.floor(Date.now() / 1000);
    const releases: Status[] = [];
    for (const { serial, names } of [...targets, ...descendants]) {
      const held = await revocationOf(view, serial);
      if (held?.reason !== 'certificateHold') continue;
      // No certificate is valid while its subject is blocked.
      const isUnblocked = 'name' in selected && names?.[0] === selected.name;
      if (names && !isUnblocked && (await isBlocked(view, names[0]))) {
        if ('name' in selected) continue;
        throw new CoseC509Error('subject-blocked', `${quote(held.subject ?? serial)} is blocked: unblock the subject`);
      }
      releases.push({ type: 'status', serial, date, until: held.until });
    }
    await addStatuses(view, releases);
    return wasBlocked || releases.length > 0;
  });
}
