import { type Certificate, identityOf } from '../../certificate/index.js';
import type { Crl } from '../../path/crl/crl.js';
import { factsOf } from '../../path/facts.js';
import { PathError, type TrustStore } from '../../path/index.js';
import { CoseC509Error, type ErrorCode } from '../../support/errors.js';
import { quote } from '../../support/text.js';
import { readTime } from '../../support/time.js';
import { CertificatePeer } from '../peers/certificate-peer.js';
import type { HeldPeer, Listing } from '../peers/held-peer.js';
import type { Judge } from '../peers/judge.js';

/** Devices of one group that must all fail alike before their verdict stands for the rest. */
const SAMPLE = 32;

/** The failures that follow from what a group has in common, with what each says of a member. */
const SHARED: Partial<Record<ErrorCode, string>> = {
  'issuer-unknown': 'leads to no anchor',
  'certificate-signature-invalid': 'leads to no anchor',
  'certificate-revoked': 'is revoked',
};

/** Peers with the same issuers and anchor, of whom each CRL says the same. */
export class Group {
  /** Why each of them fails, once that is known. */
  verdict: CoseC509Error | undefined;
  readonly #issuer: string;
  readonly #failed = new Set<string>();
  #kind: string | undefined;
  #isMixed = false;

  constructor(issuer: string) {
    this.#issuer = issuer;
  }

  /** Takes what the validation of one member threw, or `undefined` if it passed. */
  learn({ device }: HeldPeer, error: unknown): void {
    const failure = error instanceof PathError && error.code in SHARED ? error : undefined;
    const kind = `${failure?.code} ${failure?.position}`;
    this.#kind ??= kind;
    if (failure === undefined || kind !== this.#kind) [this.#isMixed, this.verdict] = [true, undefined];
    if (failure === undefined || this.#isMixed || this.#failed.add(device).size !== SAMPLE) return;
    // An error about the end entity names one device.
    const message = `The peer's certificate from ${quote(this.#issuer)} ${SHARED[failure.code]}`;
    this.verdict = failure.position > 0 ? failure : new CoseC509Error(failure.code, message);
  }
}

/**
 * Tells, with no parsing and no signature check, which peers one state of trust is likely to refuse, and which of them
 * share their fate. It never lets a peer pass, and one that is cut off by mistake only runs EDHOC again.
 */
export class Suspects {
  readonly #judge: Judge;
  readonly #trust: TrustStore | undefined;
  readonly #crls: readonly Crl[];
  readonly #groups = new Map<string, Group>();
  /** By `identityOf`, for short keys. */
  readonly #numbers = new Map<string, number>();
  #trustedSubjects: ReadonlySet<string> | undefined;

  constructor(judge: Judge) {
    this.#judge = judge;
    this.#trust = judge.profile.options.trust;
    // Whatever their issuer, since an indirect CRL speaks for others.
    this.#crls = [...(this.#trust?.crls.values() ?? [])].flat().filter(({ fields }) => fields.entries.size > 0);
  }

  has(peer: HeldPeer): boolean {
    if (this.#judge.isPastExpiry(peer)) return true;
    if (!(peer instanceof CertificatePeer)) return false;
    return !this.#isTrusted(peer.authorities.at(-1)) || (this.#crls.length > 0 && peer.isListed(this.#listing));
  }

  /** `undefined` for a peer that must be judged by itself. */
  groupOf(peer: HeldPeer): Group | undefined {
    if (!(peer instanceof CertificatePeer) || this.#trust === undefined) return undefined;
    const { authorities, serialNumber, subject, expires } = peer;
    const [issuer] = authorities;
    const now = readTime(this.#judge.profile.options.time);
    // One that is pinned needs no issuer.
    this.#trustedSubjects ??= new Set([...this.#trust.anchors, ...this.#trust.pinned].map((each) => each.subject));
    if (issuer === undefined || now >= expires || this.#trustedSubjects.has(subject)) return undefined;
    const entries = this.#crls.map(({ fields }) => {
      const entry = fields.entries.find(factsOf(issuer).subject, serialNumber);
      return entry && `${entry.reason} ${entry.since * 1000 <= now}`;
    });
    const key = `${authorities.map(this.#numberOf)} ${entries}`;
    const group = this.#groups.get(key) ?? new Group(issuer.subject);
    this.#groups.set(key, group);
    return group;
  }

  readonly #listing: Listing = (issuer, serialNumber) =>
    this.#crls.some(({ fields }) => fields.entries.find(issuer, serialNumber) !== undefined);

  readonly #numberOf = (certificate: Certificate): number => {
    const number = this.#numbers.get(identityOf(certificate)) ?? this.#numbers.size;
    this.#numbers.set(identityOf(certificate), number);
    return number;
  };

  #isTrusted(anchor: Certificate | undefined): boolean {
    if (anchor === undefined) return false;
    const { subject } = factsOf(anchor);
    return (this.#trust?.findAnchor(anchor, subject) ?? this.#trust?.findPinned(anchor, subject)) !== undefined;
  }
}
