import type { Certificate } from '../certificate/index.js';
import { secondsOf } from '../certificate/issuing/issue.js';
import { toName } from '../certificate/names/name-text.js';
import type { CertificateReference } from '../headers/index.js';
import { asNamedBy, thumbprintIn } from '../headers/known/reference.js';
import { runInSlices, type Steps } from '../support/steps.js';
import { chainFor } from './chain.js';
import { restore, thumbprintKey } from './facts.js';
import { subjectId } from './identifiers.js';
import { checkOptions } from './options.js';
import { certificatesOf, type IssuedFact, isBlocked, isCompromised, recognise, revocationOf } from './records.js';
import { toRevocation } from './revocation.js';
import type { Listed, ListOptions } from './types.js';
import type { View } from './view.js';

// Questions that change nothing.

export async function list(view: View, options: ListOptions): Promise<Listed[]> {
  checkOptions('list', options, ['subject', 'expiringBefore']);
  const { subject, expiringBefore } = options;
  const horizon = expiringBefore === undefined ? undefined : secondsOf(expiringBefore, 'expiringBefore');
  const name = subject === undefined ? undefined : subjectId(toName(subject, 'subject'));
  let facts: IssuedFact[] = await (name === undefined ? view.all('issued', 'all') : certificatesOf(view, name));
  const blocks = await (name === undefined ? view.all('block', 'all') : view.all('block', 'name', name));
  const statuses = await (name === undefined
    ? view.all('status', 'all')
    : Promise.all(facts.map(({ serial }) => view.all('status', 'serial', serial))).then((lists) => lists.flat()));
  const blocked = new Map(blocks.map((block) => [block.name, block.blocked]));
  const revoked = new Map(statuses.map((status) => [status.serial, status.reason && status]));
  const now = Math.floor(Date.now() / 1000);
  const statusOf = ({ serial, notAfter }: IssuedFact): Listed['status'] =>
    revoked.get(serial) ? 'revoked' : notAfter < now ? 'expired' : 'valid';

  if (horizon !== undefined) {
    const valid = facts.filter((fact) => statusOf(fact) === 'valid');
    const lasting = new Set(valid.filter(({ notAfter }) => notAfter >= horizon).map(({ names }) => names[0]));
    facts = valid.filter(({ names }) => !lasting.has(names[0]));
  }
  function* rows(): Steps<Listed[]> {
    const listed: Listed[] = [];
    for (const fact of facts) {
      const status = revoked.get(fact.serial);
      listed.push({
        certificate: restore(fact.certificate),
        status: statusOf(fact),
        revocation: status && toRevocation(status),
        blocked: blocked.get(fact.names[0]) === true,
        factory: fact.factory,
      });
      yield;
    }
    return listed;
  }
  return runInSlices(rows());
}

export async function statusOf(view: View, certificate: Certificate): Promise<'good' | 'revoked' | 'unknown'> {
  const own = await recognise(view, certificate);
  if (own === undefined) return 'unknown';
  const { serial, names, key } = own.fact;
  if (await revocationOf(view, serial)) return 'revoked';
  // A revocation by subject or key could not list a certificate that the ledger did not know of.
  return (await isBlocked(view, names[0])) || (await isCompromised(view, key)) ? 'revoked' : 'good';
}

/** `chainOf` gives the chain of a CA key. */
export async function findChains(
  view: View,
  reference: CertificateReference,
  chainOf: (key: string) => Promise<readonly Certificate[]>,
): Promise<Certificate[][]> {
  const [thumbprint, { format }] = [thumbprintIn(reference), reference];
  const chains: Certificate[][] = [];
  for (const fact of await view.under('issued', thumbprintKey(reference))) {
    const certificate = restore(fact.certificate);
    if (asNamedBy(thumbprint, format, certificate)) chains.push(chainFor(certificate, await chainOf(fact.issuer)));
  }
  return chains;
}
