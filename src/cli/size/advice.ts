// Each saving is the difference between two certificates that are issued, or two messages that are written.

import {
  type Certificate,
  CoseC509Error,
  formatName,
  generateKey,
  type IssueOptions,
  issueCertificate,
  type Limits,
  layoutOf,
  type Name,
  parseName,
  registeredOid,
  toC509,
} from '../../entries/index.js';
import { quote } from '../failure.js';
import type { Chain } from '../options/chain.js';
import { measure, type Setting, sum, type Way } from './measure.js';
import { standInIdentity } from './stand-ins.js';

export interface Advice {
  /** Bytes saved. */
  readonly saves: number;
  /** Where: in each certificate or message of this kind. */
  readonly in: string;
  readonly text: string;
}

type Change = Partial<Omit<IssueOptions, 'issuer'>> & { readonly issuerName?: Name };

/** Issues a certificate like `leaf`, but for a change. */
async function reissuer(leaf: Certificate, limits: Limits): Promise<(change: Change) => Promise<Certificate>> {
  const key = await generateKey('P-256');
  const { type, revision, subjectName: subject, publicKey, extensions, serialNumber } = leaf;
  const like = { type, revision, subject, key: publicKey, extensions, serialNumber, limits };
  return async ({ issuerName = leaf.issuerName, ...change }) => {
    const root = await issueCertificate({ profile: 'root', subject: issuerName, key, type, revision, limits });
    return issueCertificate({ profile: 'device', ...like, ...change, issuer: { key, chain: [root] } });
  };
}

const fieldBytes = (certificate: Certificate, name: RegExp): number =>
  sum(layoutOf(certificate).flatMap(({ field, bytes }) => (name.test(field) ? [bytes.length] : [])));

const EUI_64 = /^[\da-f]{2}([-:]?)(?:[\da-f]{2}\1){6}[\da-f]{2}$/i;
const HEX = /^(?:[\da-f]{2})+$/i;

/** Shorter ways to write a name, each with its reason. */
function shorterNames(name: Name): [Name, string][] {
  const attribute = name.flat().find(({ type }) => type === registeredOid('commonName'));
  if (typeof attribute?.value !== 'string') return [];
  const { value } = attribute;
  const withValue = (text: string): Name =>
    name.map((rdn) => rdn.map((each) => (each === attribute ? (parseName(`CN=${text}`)[0]?.[0] ?? each) : each)));
  const names: [Name, string][] = [];
  if (EUI_64.test(value)) {
    const canonical = value
      .replace(/[-:]/g, '')
      .toUpperCase()
      .replace(/..(?!$)/g, '$&-');
    names.push([withValue(canonical), 'C509 packs an EUI-64 only in upper case with dashes']);
  }
  if (HEX.test(value)) names.push([withValue(value.toLowerCase()), 'C509 packs hex only in lower case']);
  if (name.length > 1) names.push([[[attribute]], 'a lone common name needs no list of attributes']);
  return names;
}

/** What a path can be built and judged without. */
const OPTIONAL_EXTENSIONS: readonly (string | undefined)[] = [
  'subjectKeyIdentifier',
  'authorityKeyIdentifier',
  'authorityInfoAccess',
  'issuerAltName',
];

/** As long as those that `c509 issue` makes, which hold 70 random bits. */
const SHORT_SERIAL = 1n << 70n;

/** Advice, unless the change that it needs cannot be issued. */
async function ifIssuable(advise: () => Promise<[saves: number, text: string]>): Promise<Advice[]> {
  try {
    const [saves, text] = await advise();
    return [{ saves, in: 'certificate', text }];
  } catch (error) {
    if (error instanceof CoseC509Error) return [];
    throw error;
  }
}

async function onCertificate(leaf: Certificate, limits: Limits): Promise<Advice[]> {
  const reissue = await reissuer(leaf, limits);
  // The certificate's own extensions or serial number may break a rule of issuing, which must not cost all advice.
  const plain = { extensions: [], serialNumber: SHORT_SERIAL };
  const saving = async (change: Change, base: Change = plain): Promise<number> =>
    (await reissue(base)).bytes.length - (await reissue({ ...base, ...change })).bytes.length;
  const attempts: Promise<Advice[]>[] = [];
  const advise = (text: string, saves: () => Promise<number>): void =>
    void attempts.push(ifIssuable(async () => [await saves(), text]));

  for (const [field, name] of [
    ['subject', leaf.subjectName],
    ['issuer', leaf.issuerName],
  ] as const) {
    for (const [shorter, reason] of shorterNames(name)) {
      const attempt = async (): Promise<[number, string]> => {
        const changed = await reissue({ ...plain, [field === 'subject' ? field : 'issuerName']: shorter });
        const [is, could] = [fieldBytes(leaf, new RegExp(`^${field}$`)), fieldBytes(changed, new RegExp(`^${field}$`))];
        const cost = `It costs ${is} bytes where ${could} would do`;
        return [is - could, `Write the ${field} as ${quote(formatName(shorter))}: ${reason}. ${cost}`];
      };
      attempts.push(ifIssuable(attempt));
    }
  }
  if (leaf.serialNumber > SHORT_SERIAL) {
    const { serialNumber } = leaf;
    advise('Use a serial number of 9 bytes', () => saving(plain, { ...plain, serialNumber }));
  }
  for (const extension of leaf.extensions) {
    const saysNotCa = extension.name === 'basicConstraints' && leaf.extension('basicConstraints')?.ca === false;
    if (!saysNotCa && !OPTIONAL_EXTENSIONS.includes(extension.name)) continue;
    const extensions = leaf.extensions.filter((other) => other !== extension);
    // Only the native profile adds no key identifier of its own.
    const base = { type: 2, serialNumber: SHORT_SERIAL } as const;
    advise(`Leave out ${extension.name}, unless a peer needs it`, () => saving({ extensions }, base));
  }
  const shrinking = (field: RegExp, change: () => Promise<Certificate> | Certificate) => async () =>
    fieldBytes(leaf, field) - fieldBytes(await change(), field);
  const KEY = /^subjectPublicKey/;
  const compressed = (): Promise<Certificate> | Certificate =>
    leaf.type === 3 ? toC509(leaf, { compressPoint: true }) : reissue(plain);
  advise("Compress the key's point", shrinking(KEY, compressed));
  if (leaf.publicKey.type === 'RSA') {
    advise(
      'Use a P-256 key in place of RSA',
      shrinking(KEY, async () => reissue({ ...plain, key: await generateKey() })),
    );
  }
  if (leaf.signatureAlgorithm.oid.startsWith(RSA_ARC)) {
    advise(
      'Issue it from a CA with a P-256 key in place of RSA',
      shrinking(/^issuerSignature/, () => reissue(plain)),
    );
  }
  return (await Promise.all(attempts)).flat();
}

/** PKCS#1. */
const RSA_ARC = '1.2.840.113549.1.1.';

/** The chain as it is given, the same as C509, and the stand-in for its key. */
export interface Subject {
  readonly given: Chain;
  readonly c509: Chain | undefined;
  readonly key: Setting['peerKey'];
}

async function onMessages({ given, c509, key }: Subject, setting: Setting): Promise<Advice[]> {
  const chain = c509 ?? given;
  const [leaf, ...issuers] = chain;
  const { limits } = setting;
  /** The message that carries the credential: a COSE_Sign1, or message_3 for a key that cannot sign. */
  const bytes = async (sent: Chain, ...ways: Way[]): Promise<number> => {
    for (const way of ways) {
      const sizes = await measure(standInIdentity(sent, key, limits), way, setting);
      if (sizes !== undefined) return sizes.at(-1) ?? Number.NaN;
    }
    return Number.NaN;
  };
  const carrying = (sent: Chain, send: Way['send'] = 'chain'): Promise<number> =>
    bytes(sent, { protocol: 'COSE_Sign1', send }, { protocol: 'EDHOC', method: 3, send });
  const whole = await carrying(chain);
  const advice: Advice[] = [];
  const advise = (saves: number, text: string, where = 'message'): void => void advice.push({ saves, in: where, text });

  advise((await carrying(given)) - whole, 'Send C509 in place of X.509: c509 convert makes it, with no new signature');
  advise(whole - (await carrying(chain, 'thumbprint')), 'Send the chain once, and then its thumbprint');
  const below = issuers.filter(({ subject, issuer }) => subject !== issuer);
  const rootless = await carrying([leaf, ...below]);
  advise(whole - rootless, 'Leave out the root: the peer must have it already');
  advise(
    rootless - (await carrying([leaf])),
    'Give peers the intermediates beforehand, and send the certificate alone',
  );

  const signing = await bytes(chain, { protocol: 'EDHOC', method: 0, send: 'kid' });
  const agreeing = await ifIssuable(async () => {
    const certificate = await issueCertificate({
      profile: 'device',
      subject: 'CN=a',
      key,
      issuer: 'self',
      usage: 'key-agreement',
    });
    const saves = signing - (await bytes([certificate], { protocol: 'EDHOC', method: 3, send: 'kid' }));
    return [
      saves,
      'Authenticate by static DH in place of signatures. The certificate needs the key usage keyAgreement',
    ];
  });
  for (const { saves, text } of agreeing) advise(saves, text, 'message_2 or message_3');
  return advice;
}

/** What would save bytes, the most first. */
export async function adviceFor(subject: Subject, setting: Setting): Promise<Advice[]> {
  const leaf = subject.c509?.[0];
  const advice = [...(await onMessages(subject, setting)), ...(leaf ? await onCertificate(leaf, setting.limits) : [])];
  return advice.filter(({ saves }) => saves > 0).sort((a, b) => b.saves - a.saves);
}
