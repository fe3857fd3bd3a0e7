import {
  COMMON_NAME,
  type GeneralName,
  isIpAddressText,
  type Name,
  normalizeHost,
  normalizeMailbox,
  normalizeUri,
  parseName,
} from '../../certificate/index.js';
import { isOid } from '../../der/index.js';
import { equalBytes, isBytes } from '../../support/bytes.js';
import { unlessRefused } from '../../support/errors.js';
import { listed, PathError } from '../errors.js';
import type { Link } from '../facts.js';
import { parseEui64, parseIpAddress } from './addresses.js';
import { nameKey } from './distinguished.js';
import { describeName, generalNameKey } from './general.js';

/** Who the end entity must be. Every member that is given must match. */
export interface PeerName {
  /** A dNSName, in ASCII. The certificate's may have a wildcard as its first label. An IP address never matches. */
  readonly dns?: string;
  /** A uniformResourceIdentifier, compared whole after the normalization of RFC 5280 7.4. */
  readonly uri?: string;
  /** An rfc822Name or SmtpUTF8Mailbox. */
  readonly email?: string;
  /** An iPAddress, IPv4 or IPv6. */
  readonly ip?: string;
  /** Such as `01-23-45-FF-FE-67-89-AB` or `012345FFFE6789AB`: the common name, or a MAC address as alternative name. */
  readonly eui64?: string;
  /** A hardwareModuleName (RFC 4108), as IEEE 802.1AR device certificates have. */
  readonly hardwareModule?: { readonly hwType: string; readonly hwSerialNum: Uint8Array };
  /** The whole subject, such as `CN=sensor 7,O=Example`. */
  readonly subject?: string;
}

/** The end entity must have every name of at least one alternative. A directoryName here is the subject. */
export type RequiredNames = readonly (readonly GeneralName[])[];

interface Form {
  readonly example: string;
  read(value: unknown): GeneralName | undefined;
}

const textForm = (example: string, read: (text: string) => GeneralName | undefined): Form => ({
  example: `text such as '${example}'`,
  read: (value) => (typeof value === 'string' ? read(value) : undefined),
});

const FORMS = new Map<string, Form>(
  Object.entries({
    dns: textForm('sensor.example', (value) => (normalizeHost(value) ? { type: 'dNSName', value } : undefined)),
    uri: textForm('coap://sensor.example/', (value) =>
      normalizeUri(value) ? { type: 'uniformResourceIdentifier', value } : undefined,
    ),
    email: textForm('admin@sensor.example', (value) =>
      normalizeMailbox(value) ? { type: 'rfc822Name', value } : undefined,
    ),
    ip: textForm('192.0.2.7', (text) => {
      const value = parseIpAddress(text);
      return value && { type: 'iPAddress', value };
    }),
    eui64: textForm('01-23-45-FF-FE-67-89-AB', (text) => {
      const value = parseEui64(text);
      return value && { type: 'macAddress', value };
    }),
    hardwareModule: { example: '{ hwType, hwSerialNum }, a dotted OID and bytes', read: readHardwareModule },
    subject: textForm('CN=sensor 7,O=Example', (text) => {
      const value = unlessRefused(() => parseName(text));
      return value?.length ? { type: 'directoryName', value } : undefined;
    }),
  } satisfies Record<keyof PeerName, Form>),
);

function readHardwareModule(value: unknown): GeneralName | undefined {
  if (typeof value !== 'object' || value === null || !('hwType' in value && 'hwSerialNum' in value)) return undefined;
  const { hwType, hwSerialNum } = value;
  if (!isOid(hwType) || !isBytes(hwSerialNum)) return undefined;
  return { type: 'hardwareModuleName', value: { hwType, hwSerialNum: new Uint8Array(hwSerialNum) } };
}

/** Checks one alternative of the `name` option. An `undefined` member is refused, since it would ask for less. */
export function readPeerName(name: PeerName): GeneralName[] {
  const members = typeof name === 'object' && name !== null ? Object.entries(name) : [];
  if (members.length === 0) throw new TypeError("name must be an object such as { dns: 'sensor.example' }");
  return members.map(([member, value]) => {
    const form = FORMS.get(member);
    if (form === undefined) throw new TypeError(`name.${member} is not one of ${[...FORMS.keys()].join(', ')}`);
    const wanted = form.read(value);
    if (wanted === undefined) throw new TypeError(`name.${member} must be ${form.example}`);
    return wanted;
  });
}

/** Gives the names that matched. Name constraints must hold for them too: a common name would escape otherwise. */
export function checkPeerName(link: Link, required: RequiredNames): readonly GeneralName[] {
  const matched = required.find((names) => names.every((name) => hasName(link, name)));
  if (matched !== undefined) return matched;
  const subject: GeneralName = { type: 'directoryName', value: link.certificate.fields.subject };
  const advice = required.flat().some(isAddressAsDns) ? ' (an IP address is matched by name.ip alone)' : '';
  throw new PathError('name-mismatch', link, `does not have the required name${advice}`, {
    expected: listed(required, (names) => names.map((name) => describeName(name)).join(' and ')),
    actual: listed([subject, ...(link.facts.extensions.subjectAltName ?? [])], describeName),
  });
}

/** RFC 9525 7.4. As a dNSName, an address would escape the constraints on iPAddress. */
function isAddressAsDns({ type, value }: GeneralName): boolean {
  return type === 'dNSName' && isIpAddressText(value);
}

export function hasName({ certificate, facts }: Pick<Link, 'certificate' | 'facts'>, wanted: GeneralName): boolean {
  if (wanted.type === 'directoryName') return nameKey(wanted.value) === facts.subject;
  if (wanted.type === 'macAddress' && hasCommonName(certificate.fields.subject, wanted.value)) return true;
  if (isAddressAsDns(wanted)) return false;
  const keys = [generalNameKey(wanted)];
  // RFC 9525 6.3: a wildcard stands for one whole label. None covers a top-level domain.
  if (wanted.type === 'dNSName' && wanted.value.split('.').length > 2) {
    keys.push(generalNameKey({ type: 'dNSName', value: wanted.value.replace(/^[^.]*/, '*') }));
  }
  return facts.extensions.subjectAltName?.some((name) => keys.includes(generalNameKey(name))) ?? false;
}

/** The EUI-64 of each common name that spells one. */
function addressesIn(subject: Name): Uint8Array[] {
  return subject
    .flat()
    .flatMap(({ type, value }) => (type === COMMON_NAME && typeof value === 'string' ? (parseEui64(value) ?? []) : []));
}

function hasCommonName(subject: Name, eui64: Uint8Array): boolean {
  return addressesIn(subject).some((found) => equalBytes(found, eui64));
}

/** The subject, then every other name that the option `name` could find in such a certificate. */
export function peerNamesIn(subject: Name, alternatives: readonly GeneralName[] = []): [GeneralName, ...GeneralName[]] {
  const addresses = addressesIn(subject).map((value): GeneralName => ({ type: 'macAddress', value }));
  return [{ type: 'directoryName', value: subject }, ...addresses, ...alternatives];
}
