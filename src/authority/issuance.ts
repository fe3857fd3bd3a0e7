import { findExtension } from '../certificate/extensions/extension.js';
import { type Certificate, identityOf, issueCertificate } from '../certificate/index.js';
import { formOf } from '../certificate/issuing/issue.js';
import { refuseIssuance } from '../certificate/issuing/profiles.js';
import { createTrustStore, PathError, validatePath } from '../path/index.js';
import { equalBytes, toHex } from '../support/bytes.js';
import { CoseC509Error, unlessRefused } from '../support/errors.js';
import { quote } from '../support/text.js';
import { chainFor, type Signing } from './chain.js';
import { OPERATOR, restore } from './facts.js';
import { digestOf, keyId, namesIn, type OwnedName, subjectId } from './identifiers.js';
import { claim, ownerOf, takeOver } from './ownership.js';
import type { Plan } from './plan.js';
import { type IssueRate, spend } from './rate.js';
import {
  descendantsOf,
  type IssuedFact,
  isBlocked,
  isCompromised,
  issuedFact,
  type Own,
  recognise,
  revocationOf,
  serialOf,
} from './records.js';
import type { Issued } from './types.js';
import type { View } from './view.js';

// Whether a planned certificate may be issued. Each check reads through one view, so all still hold when it is written.

async function refuseBlocked(view: View, name: string, text: string): Promise<void> {
  if (await isBlocked(view, name)) throw new CoseC509Error('subject-blocked', `${quote(text)} is blocked`);
}

/** Refuses a certificate that may not ask for another. Gives its record, if it is the authority's own. */
async function checkCredential(view: View, certificate: Certificate): Promise<Own | undefined> {
  const own = await recognise(view, certificate);
  const name = quote(certificate.subject);
  if (own !== undefined) {
    const { serial, names } = own.fact;
    const status = await revocationOf(view, serial);
    if (status)
      throw new CoseC509Error('certificate-revoked', `The certificate of ${name} is revoked (${status.reason})`);
    await refuseBlocked(view, names[0], certificate.subject);
    // Or else a device would undo a revocation with the certificate that it had before.
    for (const later of await descendantsOf(view, [serial])) {
      const reason = (await revocationOf(view, later.serial))?.reason ?? 'superseded';
      if (reason === 'superseded') continue;
      throw new CoseC509Error(
        'certificate-revoked',
        `The certificate of ${name} has a renewal that is revoked (${reason})`,
      );
    }
  }
  if (await isCompromised(view, keyId(certificate.publicKey))) {
    throw new CoseC509Error('key-compromised', `The key that ${name} asks with is compromised`);
  }
  return own;
}

function checkRenewal(renews: Certificate, own: Own | undefined, subject: OwnedName): void {
  const name = quote(renews.subject);
  if (own === undefined)
    throw new CoseC509Error('certificate-unknown', `${name} is not a certificate that this authority has issued`);
  if (renews.extension('basicConstraints')?.ca) refuseIssuance(`${name} is a CA, which only the operator renews`);
  if (own.fact.names[0] !== subject.id) {
    throw new CoseC509Error('name-mismatch', `${name} cannot be renewed as ${quote(subject.text)}`);
  }
}

/** A statement proves no possession. With another's key, a device could have that key declared compromised. */
async function refuseOthersKey(view: View, key: string, subject: OwnedName): Promise<void> {
  const uses = [...(await view.all('issued', 'key', key)), ...(await view.all('issued', 'asker', key))];
  if (uses.some(({ names }) => names[0] !== subject.id)) {
    refuseIssuance("its key is another subject's, and a statement does not prove that it is held");
  }
}

/** All that makes two requests of a device the same. Their bytes do not: a device signs again after a restart. */
function requestId({ content, enrols }: Plan, ca: string, asker: string, subject: OwnedName): string {
  const { key, format = 'c509', usage, extensions } = content;
  const asked = [
    toHex(key.toSpki()),
    format,
    formOf(content),
    usage,
    extensions.map(({ oid, encoded }) => [oid, toHex(encoded)]),
  ];
  return digestOf(ca, asker, enrols && keyId(enrols.anchor.publicKey), subject.id, asked);
}

/** What the same request got before, unless that is revoked, or so old that the device must want a new one. */
async function earlierAnswer(view: View, request: string): Promise<Certificate | undefined> {
  const fact = await view.last('issued', 'request', request);
  if (fact?.date === undefined || Date.now() / 1000 > (fact.date + fact.notAfter) / 2) return undefined;
  return (await revocationOf(view, fact.serial)) ? undefined : restore(fact.certificate);
}

/** A certificate outside its CA's name constraints would be refused by everyone. */
async function checkConstraints(certificate: Certificate, { chain }: Signing, { content }: Plan): Promise<void> {
  if (chain.every((ca) => ca.extension('nameConstraints') === undefined)) return;
  const trust = createTrustStore({ anchors: chain.slice(-1), certificates: chain, limits: content.limits });
  const time = new Date(Math.max(Date.now(), certificate.notBefore.getTime()));
  await validatePath(certificate, { trust, time, allowWeakAlgorithms: true }).catch((error) => {
    if (error instanceof PathError && error.code === 'name-constraint') throw error;
  });
}

async function sign(view: View, plan: Plan, signing: Signing): Promise<Certificate> {
  for (;;) {
    const certificate = await issueCertificate(plan.content);
    const serial = serialOf(certificate);
    if ((await view.last('issued', 'serial', serial)) || (await view.last('status', 'serial', serial))) continue;
    await checkConstraints(certificate, signing, plan);
    return certificate;
  }
}

async function decide(
  view: View,
  plan: Plan,
  signing: Signing,
  rate: IssueRate,
): Promise<Pick<Issued, 'certificate' | 'repeated'>> {
  const { content, enrols, renews, signer } = plan;
  const names = namesIn(content.subject, findExtension(content.extensions, 'subjectAltName'));
  const [subject] = names;
  if (content.subject.length === 0)
    refuseIssuance('the subject is empty, and an authority knows a device by its subject');
  if (content.profile === 'device' && signing.chain.some((ca) => subjectId(ca.fields.subject) === subject.id)) {
    throw new CoseC509Error('name-taken', `The name ${quote(subject.text)} belongs to the CA`);
  }

  const device = renews ?? enrols?.certificate;
  const parents = new Map<string, Own>();
  const askers = new Set<string>();
  let renewed: IssuedFact | undefined;
  for (const credential of [device, signer]) {
    if (credential === undefined) continue;
    const own = await checkCredential(view, credential);
    if (credential === renews) checkRenewal(renews, own, subject);
    if (credential === renews) renewed = own?.fact;
    if (own) parents.set(own.fact.serial, own);
    askers.add(keyId(credential.publicKey));
  }
  const key = keyId(content.key);
  await refuseBlocked(view, subject.id, subject.text);
  if (await isCompromised(view, key)) throw new CoseC509Error('key-compromised', 'The key to certify is compromised');
  if (signer) await refuseOthersKey(view, key, subject);

  const owner = enrols ? keyId(enrols.anchor.publicKey) : ((renews && (await ownerOf(view, subject.id))) ?? OPERATOR);
  const request = device && requestId(plan, signing.id, renewed?.serial ?? identityOf(device), subject);
  const earlier = request && (await earlierAnswer(view, request));
  if (earlier) return { certificate: earlier, repeated: true };
  await (plan.takeOver ? takeOver(view, names) : claim(view, names, owner));
  if (device) {
    // A hook may let one factory certificate have many names, so that has a bucket too.
    const maker = enrols
      ? [digestOf(owner, device.subject === '' ? keyId(device.publicKey) : subjectId(device.fields.subject))]
      : [];
    await spend(
      view,
      [subject.id, ...maker],
      rate,
      Math.max(0, (content.notAfter?.getTime() ?? Infinity) - Date.now()),
    );
  }

  const certificate = await sign(view, plan, signing);
  for (const { fact, listed } of parents.values()) if (!listed) view.add(fact);
  const factory = enrols?.anchor.subject ?? renewed?.factory;
  const date = Math.floor(Date.now() / 1000);
  view.add(
    issuedFact(certificate, signing.id, { parents: [...parents.keys()], askers: [...askers], factory, request, date }),
  );
  return { certificate, repeated: false };
}

export async function issue(ledger: View, plan: Plan, signing: Signing, rate: IssueRate): Promise<Issued> {
  const { certificate, repeated } = await ledger.decide((view) => decide(view, plan, signing, rate));
  // What the profile happens to give just as it was asked for has not been withheld.
  const withheld = plan.withheld.filter(({ extension }) => {
    const given = certificate.extensions.find(({ oid }) => oid === extension.oid);
    if (given === undefined)
      return (
        extension.name !== 'basicConstraints' || unlessRefused(() => extension.typed('basicConstraints').ca) !== false
      );
    return !unlessRefused(() => equalBytes(given.encoded, extension.encoded));
  });
  return { certificate, chain: chainFor(certificate, signing.chain), withheld, repeated };
}
