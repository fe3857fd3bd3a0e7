import { encodeCbor } from '../../cbor/index.js';
import { canSign, hash, isAgreementCurve, type PublicKey } from '../../crypto/index.js';
import { CoseC509Error } from '../../support/errors.js';
import { quote } from '../../support/text.js';
import type { C509Form } from '../c509.js';
import type { Certificate } from '../certificate.js';
import { createExtension, type Extension, type ExtensionInit, findExtension } from '../extensions/extension.js';
import type { KeyUsage } from '../extensions/values.js';
import { subjectKeyToCbor } from '../subject-key.js';
import { forbiddenIn, forbiddenUsageOf, SIGNING_USAGES } from './issuer-rules.js';

/** What a certificate is for. `root` is self-signed, and `intermediate` is a CA below it. */
export type Profile = 'root' | 'intermediate' | 'device';

/** What a device's key does. In EDHOC it picks signing or static Diffie-Hellman. */
export type DeviceUsage = 'signing' | 'key-agreement';

export const PROFILES: Readonly<Record<Profile, { readonly ca: boolean; readonly days: number }>> = {
  root: { ca: true, days: 7305 },
  intermediate: { ca: true, days: 3652 },
  device: { ca: false, days: 730 },
};

const DEVICE_USAGES: Readonly<Record<DeviceUsage, KeyUsage>> = {
  signing: 'digitalSignature',
  'key-agreement': 'keyAgreement',
};

export function refuseIssuance(cause: string): never {
  throw new CoseC509Error('issuance-refused', `Cannot issue the certificate: ${cause}`);
}

/** The leftmost 160 bits of a SHA-256: of the key's CBOR item if native (3.3), or else of the key (RFC 7093). */
function keyIdentifierOf(key: PublicKey, form?: C509Form): Uint8Array {
  const input = form?.native ? encodeCbor(subjectKeyToCbor(key, form, form.compressPoint)[1]) : key.encoded;
  return hash('SHA-256', input).slice(0, 20);
}

/** How a certificate of this form, or a CRL, names the key of its issuer. */
export function authorityKeyIdentifierOf(issuer: Certificate, form?: C509Form): ExtensionInit {
  const keyIdentifier = issuer.extension('subjectKeyIdentifier') ?? keyIdentifierOf(issuer.publicKey, form);
  return { name: 'authorityKeyIdentifier', value: { keyIdentifier } };
}

export interface ProfileInput {
  readonly profile: Profile;
  readonly publicKey: PublicKey;
  /** Absent for a self-signed certificate. */
  readonly issuer: Certificate | undefined;
  readonly form: C509Form;
  readonly usage: DeviceUsage | undefined;
  readonly pathLength: number | undefined;
}

function profileExtensions({ profile, publicKey, issuer, form, usage, pathLength }: ProfileInput): ExtensionInit[] {
  const { ca } = PROFILES[profile];
  if (usage !== undefined && (ca || !Object.hasOwn(DEVICE_USAGES, usage))) {
    throw new TypeError("usage is for the device profile, and must be 'signing' or 'key-agreement'");
  }
  if (pathLength !== undefined && (!ca || !Number.isSafeInteger(pathLength) || pathLength < 0)) {
    throw new TypeError('pathLength is for the root and intermediate profiles, and must be a non-negative integer');
  }
  const deviceUsage = DEVICE_USAGES[usage ?? (canSign(publicKey.type) ? 'signing' : 'key-agreement')];
  const extensions: ExtensionInit[] = ca
    ? [
        { name: 'basicConstraints', value: { ca, pathLength } },
        { name: 'keyUsage', value: ['keyCertSign', 'cRLSign'] },
        { name: 'subjectKeyIdentifier', value: keyIdentifierOf(publicKey, form) },
      ]
    : [{ name: 'keyUsage', value: [deviceUsage] }];
  // A native device certificate saves these 24 bytes, as the draft's own example does.
  if (issuer !== undefined && (ca || !form.native)) extensions.push(authorityKeyIdentifierOf(issuer, form));
  return extensions;
}

/** The profile's extensions, then the caller's. One of the caller's replaces the profile's own with its OID. */
export function extensionsFor(input: ProfileInput, own: readonly Extension[]): Extension[] {
  const oids = new Set(own.map(({ oid }) => oid));
  if (oids.size < own.length) throw new TypeError('extensions must not hold the same extension twice');
  const defaults = profileExtensions(input).map(createExtension);
  const extensions = [...defaults.filter(({ oid }) => !oids.has(oid)), ...own];
  for (const usage of findExtension(extensions, 'keyUsage') ?? []) {
    const fits =
      usage === 'keyAgreement'
        ? isAgreementCurve(input.publicKey.type)
        : canSign(input.publicKey.type) || !SIGNING_USAGES.includes(usage);
    if (!fits || forbiddenUsageOf(input.publicKey, [usage]))
      refuseIssuance(`a key of type ${input.publicKey.type} cannot be used for ${usage}`);
  }
  const fault = forbiddenIn(extensions);
  return fault === undefined ? extensions : refuseIssuance(fault);
}

/** Refuses to make a certificate that no verifier would accept from this chain. */
export function checkIssuerChain(chain: readonly Certificate[], profile: Profile): void {
  let below = PROFILES[profile].ca ? 1 : 0;
  for (const certificate of chain) {
    const name = quote(certificate.subject);
    const { ca = false, pathLength = Number.POSITIVE_INFINITY } = certificate.extension('basicConstraints') ?? {};
    if (!ca && certificate.version === 3) refuseIssuance(`${name} is not a CA`);
    if (certificate.extension('keyUsage')?.includes('keyCertSign') === false)
      refuseIssuance(`${name} lacks keyCertSign`);
    if (below > pathLength) refuseIssuance(`${name} allows only ${pathLength} CAs below it`);
    if (certificate.subject !== certificate.issuer) below++;
  }
}
