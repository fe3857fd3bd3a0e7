import { assertCertificate, type Certificate } from '../certificate/index.js';
import type { PrivateKey } from '../crypto/index.js';
import type { CertificateReference } from '../headers/index.js';
import { Turns } from '../stores/turns.js';
import { CoseC509Error } from '../support/errors.js';
import type { Limits } from '../support/limits.js';
import type { Signing } from './chain.js';
import { signCrl, Watch } from './crl.js';
import { OPERATOR, restore } from './facts.js';
import { keyId, namesIn } from './identifiers.js';
import { issue } from './issuance.js';
import { type Ledger, unavailable } from './ledger/ledger.js';
import { findChains, list, statusOf } from './listing.js';
import { checkLifetime, checkOptions } from './options.js';
import { claim } from './ownership.js';
import { plan } from './plan.js';
import type { IssueRate } from './rate.js';
import { revoke, unblock } from './revocation.js';
import type { Settings } from './settings.js';
import type {
  Authority,
  AuthorityCrlOptions,
  AuthorityIssueOptions,
  Issued,
  Listed,
  ListOptions,
  Revocation,
  RevokeOptions,
  Selection,
  WatchOptions,
} from './types.js';
import { View } from './view.js';

export interface Parts {
  readonly settings: Settings;
  /** The CA's key, or why there is none. */
  readonly key: PrivateKey | CoseC509Error;
  readonly ledger: Ledger;
  /** A ledger that the caller opened is the caller's to close. */
  readonly ownsLedger: boolean;
  readonly rate: IssueRate;
  readonly limits: Limits;
}

export class OpenAuthority implements Authority {
  readonly chain: readonly Certificate[];
  readonly root: Certificate;
  readonly locked: boolean;
  readonly known: Authority['known'];
  readonly #parts: Parts;
  readonly #id: string;
  /** The chain of each CA key in the ledger that has been needed. */
  readonly #chains = new Map<string, readonly Certificate[]>();
  readonly #calls = new Set<Promise<unknown>>();
  readonly #watches = new Set<Watch>();
  /** Of CRLs that are signed side by side, all but one would have to be signed again. */
  readonly #crls = new Turns(1);
  #closing: Promise<void> | undefined;

  constructor(parts: Parts) {
    const { chain } = parts.settings;
    this.#parts = parts;
    this.#id = keyId(chain[0].publicKey);
    this.chain = Object.freeze([...chain]);
    this.root = chain.at(-1) ?? chain[0];
    this.locked = parts.key instanceof CoseC509Error;
    this.known = Object.freeze({ find: (reference: CertificateReference) => this.#find(reference) });
    this.#chains.set(this.#id, this.chain);
    Object.freeze(this);
  }

  issue(options: AuthorityIssueOptions): Promise<Issued> {
    return this.#call(async (view) => {
      const { settings, limits, rate } = this.#parts;
      const signing = this.#signing();
      return issue(view, await plan(options, signing, settings, limits), signing, rate);
    });
  }

  revoke(options: RevokeOptions): Promise<Revocation[]> {
    return this.#call((view) => revoke(view, options));
  }

  unblock(selection: Selection): Promise<boolean> {
    return this.#call((view) => unblock(view, selection));
  }

  reserve(certificate: Certificate): Promise<void> {
    return this.#call((ledger) => {
      assertCertificate(certificate, 'certificate');
      const names = namesIn(certificate.fields.subject, certificate.extension('subjectAltName'));
      return ledger.decide((view) => claim(view, names, OPERATOR));
    });
  }

  status(certificate: Certificate): Promise<'good' | 'revoked' | 'unknown'> {
    return this.#call((view) => {
      assertCertificate(certificate, 'certificate');
      return statusOf(view, certificate);
    });
  }

  crl(options: AuthorityCrlOptions = {}): Promise<Uint8Array> {
    return this.#call((view) => {
      checkOptions('crl', options, ['lifetime']);
      const [lifetime, signing] = [this.#crlLifetime(options), this.#signing()];
      return this.#crls.run(() => signCrl(view, signing, lifetime, this.#parts.limits));
    });
  }

  async watch(options: WatchOptions): Promise<() => void> {
    checkOptions('watch', options, ['onCrl', 'onError', 'interval', 'lifetime']);
    const lifetime = this.#crlLifetime(options);
    const revision = (): Promise<number> =>
      this.#call(async (view) => (await view.last('status', 'all'))?.position ?? 0);
    const timeout = this.#parts.limits.authorityTimeout;
    const watch = new Watch({ revision, crl: () => this.crl({ lifetime }), lifetime, timeout }, options);
    const stop = (): void => {
      watch.stop();
      this.#watches.delete(watch);
    };
    this.#watches.add(watch);
    await watch.start().catch((error) => {
      stop();
      throw error;
    });
    return stop;
  }

  list(options: ListOptions = {}): Promise<Listed[]> {
    return this.#call((view) => list(view, options));
  }

  close(): Promise<void> {
    const { ledger, ownsLedger } = this.#parts;
    for (const watch of this.#watches) watch.stop();
    this.#closing ??= Promise.allSettled(this.#calls).then(() => (ownsLedger ? ledger.close() : undefined));
    return this.#closing;
  }

  #find(reference: CertificateReference): Promise<Certificate[][]> {
    return this.#call((view) =>
      findChains(view, reference, async (id) => {
        if (!this.#chains.has(id)) {
          for (const { key, chain } of await view.all('authority', 'all')) {
            if (key !== this.#id) this.#chains.set(key, chain.map(restore));
          }
        }
        return this.#chains.get(id) ?? [];
      }),
    );
  }

  #crlLifetime({ lifetime }: AuthorityCrlOptions): number {
    return checkLifetime(lifetime, 'lifetime') ?? this.#parts.settings.crlLifetime;
  }

  #signing(): Signing {
    const { key } = this.#parts;
    if (key instanceof CoseC509Error) throw new CoseC509Error(key.code, key.message);
    return { id: this.#id, key, chain: this.chain };
  }

  async #call<T>(work: (view: View) => Promise<T>): Promise<T> {
    if (this.#closing) throw unavailable('the authority', 'it is closed');
    const call = work(new View(this.#parts.ledger, this.#parts.limits.authorityTimeout));
    this.#calls.add(call);
    return call.finally(() => this.#calls.delete(call));
  }
}
