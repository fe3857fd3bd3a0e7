import { CRL_REASONS } from '../certificate/crl/index.js';
import { assertCertificate, type Certificate, type FileInput } from '../certificate/index.js';
import { Crl, parseCrls } from '../path/index.js';
import { nameKey } from '../path/names/distinguished.js';
import { CoseC509Error } from '../support/errors.js';
import type { Limits } from '../support/limits.js';
import { quote } from '../support/text.js';
import { type Fact, OPERATOR } from './facts.js';
import { keyId } from './identifiers.js';
import { type IssuedFact, isIssuedBy, issuedFact, serialOf } from './records.js';
import { addStatuses, isCompromise, revokeAll } from './revocation.js';
import type { View } from './view.js';

/** Facts in one entry. A look-up reads all of its entry. */
const BATCH = 64;

/** What a CA did before it was adopted. */
export interface Past {
  readonly issued: readonly IssuedFact[];
  readonly statuses: readonly Fact<'status'>[];
  readonly crl: Fact<'crl'> | undefined;
}

async function checkCrl(input: Crl | FileInput, ca: Certificate, limits: Limits): Promise<Crl> {
  const [crl, ...others] = input instanceof Crl ? [input] : parseCrls(input, { limits });
  const isComplete = crl?.baseNumber === undefined && !crl?.fields.scope.indirect && !crl?.fields.unhandled;
  if (crl === undefined || others.length > 0 || !isComplete) {
    throw new CoseC509Error('input-wrong-kind', "The CA's last CRL must be one complete CRL of its own certificates");
  }
  const isOwn = crl.fields.issuer === nameKey(ca.fields.subject);
  if (isOwn && (await crl.isSignedBy(ca.publicKey, { allowWeakAlgorithms: true, limits }))) return crl;
  throw new CoseC509Error('signature-invalid', `The CRL is not signed by ${quote(ca.subject)}`);
}

/** Checks that all of it is the CA's own. */
export async function readPast(
  ca: Certificate,
  certificates: readonly Certificate[],
  input: Crl | FileInput | undefined,
  limits: Limits,
): Promise<Past> {
  const id = keyId(ca.publicKey);
  const issued = new Map<string, IssuedFact>();
  for (const certificate of certificates) {
    assertCertificate(certificate, 'Each member of issued');
    if (certificate.publicKey.equals(ca.publicKey)) continue;
    if (!isIssuedBy(certificate, ca)) {
      throw new CoseC509Error(
        'certificate-unknown',
        `${quote(certificate.subject)} was not issued by ${quote(ca.subject)}`,
      );
    }
    issued.set(serialOf(certificate), issuedFact(certificate, id));
  }
  const list = input === undefined ? undefined : (await checkCrl(input, ca, limits)).fields.list;
  const statuses = new Map<string, Fact<'status'>>();
  for (const entry of list?.revokedCertificates ?? []) {
    const serial = serialOf(entry);
    const reason = CRL_REASONS[entry.reasonCode ?? 0] ?? 'unspecified';
    if (reason === 'removeFromCRL' || (reason === 'certificateHold' && statuses.has(serial))) continue;
    const { subject, notAfter } = issued.get(serial) ?? {};
    const dates = {
      date: Math.max(0, entry.revocationDate),
      invalidityDate: entry.invalidityDate && Math.max(0, entry.invalidityDate),
    };
    statuses.set(serial, {
      type: 'status',
      serial,
      subject,
      reason,
      ...dates,
      until: isCompromise(reason) ? undefined : notAfter,
    });
  }
  const crl: Past['crl'] = list && { type: 'crl', number: `${list.number ?? 0}`, thisUpdate: list.thisUpdate };
  return { issued: [...issued.values()], statuses: [...statuses.values()], crl };
}

function batchesOf<T>(items: readonly T[]): T[][] {
  return Array.from({ length: Math.ceil(items.length / BATCH) }, (_, n) => items.slice(n * BATCH, (n + 1) * BATCH));
}

export async function recordPast(ledger: View, { issued, statuses, crl }: Past): Promise<void> {
  for (const batch of batchesOf(issued)) {
    await ledger.decide(async (view) => {
      for (const fact of batch) view.add(fact);
      for (const name of new Set(batch.flatMap(({ names }) => names)))
        view.add({ type: 'owner', name, owner: OPERATOR });
    });
  }
  for (const batch of batchesOf(statuses)) await ledger.decide((view) => addStatuses(view, batch));
  const compromised = new Set(
    statuses.filter(({ reason }) => reason && isCompromise(reason)).map(({ serial }) => serial),
  );
  for (const batch of batchesOf(issued.filter(({ serial }) => compromised.has(serial)))) {
    await ledger.decide((view) => revokeAll(view, batch, 'keyCompromise'));
  }
  if (crl) await ledger.decide(async (view) => view.add(crl));
}
