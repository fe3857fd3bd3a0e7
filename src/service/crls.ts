// CRLs from files and URLs, and their refreshing.

import { stat } from 'node:fs/promises';
import type { Certificate } from '../certificate/index.js';
import { type Crl, readCrls } from '../path/crl/crl.js';
import { factsOf } from '../path/facts.js';
import { delay } from '../support/deadline.js';
import { CoseC509Error } from '../support/errors.js';
import type { Limits } from '../support/limits.js';
import { runInSlices } from '../support/steps.js';
import { quote } from '../support/text.js';
import type { Placed } from './config/fields.js';
import { readBytes } from './config/files.js';
import { HttpClient } from './http/client.js';

/** Milliseconds between looks at a file. */
const FILE_INTERVAL = 1000;
/** Milliseconds before a source that has failed, or whose CRL is about to lapse, is asked again. */
const RETRY_INTERVAL = 30_000;

export interface CrlContext {
  readonly limits: Limits;
  /** The longest time between two fetches, in milliseconds. */
  readonly refresh: number;
  /** The certificates that may have signed what a URL gives. */
  readonly signers: readonly Certificate[];
}

const refused = (message: string): CoseC509Error => new CoseC509Error('crl-malformed', message);

/** Whether `next` says all that `held` does. */
function supersedes(next: Crl, held: Crl): boolean {
  const [a, b] = [next.fields, held.fields];
  if (a.issuer !== b.issuer || a.scope.key !== b.scope.key) return false;
  if (next.baseNumber !== undefined && held.baseNumber === undefined) return false;
  return next.number !== undefined && held.number !== undefined
    ? next.number >= held.number
    : a.thisUpdate >= b.thisUpdate;
}

/** One file or URL, with what it gave last. */
export class CrlSource {
  /** Without a URL's query, which may be a secret. */
  readonly name: string;
  crls: readonly Crl[] = [];
  readonly #given: Placed;
  readonly #url: URL | undefined;
  readonly #context: CrlContext;
  /** The ETag of a URL, or what tells one version of a file from the next. */
  #version: string | undefined;

  constructor(given: Placed, context: CrlContext) {
    const { value, at } = given;
    if (/^[a-z]+:\/\//i.test(value)) {
      const url = /^https?:/i.test(value) && URL.canParse(value) ? new URL(value) : undefined;
      if (url?.username !== '' || url.password !== '') throw at.error('must be an http(s) URL without credentials');
      this.#url = url;
    }
    this.name = this.#url ? this.#url.origin + this.#url.pathname : value;
    this.#given = given;
    this.#context = context;
  }

  /** The first read. At a reload a file is taken as it is, and a URL goes on from what it gave `before`. */
  async load(before: readonly CrlSource[], signal: AbortSignal): Promise<void> {
    if (!this.takeOver(before)) await this.#given.at.blame(() => this.#refresh(signal));
  }

  /** Takes the CRLs of the same URL in an earlier configuration, and tells whether there is one. */
  takeOver(before: readonly CrlSource[]): boolean {
    const earlier = this.#url && before.find((other) => other.#given.value === this.#given.value);
    if (earlier) this.crls = earlier.crls;
    return earlier !== undefined;
  }

  /** Keeps it fresh until `signal` is aborted. After a failure the last good CRLs stay. */
  async follow(
    signal: AbortSignal,
    atOnce: boolean,
    onChange: () => void,
    onError: (error: unknown) => void,
  ): Promise<void> {
    let wait = atOnce ? 0 : this.#interval();
    let complaint: string | undefined;
    while (!signal.aborted) {
      try {
        await delay(wait, signal);
        if ((await this.#refresh(signal)) && !signal.aborted) onChange();
        [wait, complaint] = [this.#interval(), undefined];
      } catch (error) {
        // A file that stays away is looked for every second, and reported once.
        if (!signal.aborted && (this.#url !== undefined || String(error) !== complaint)) onError(error);
        [wait, complaint] = [Math.min(this.#interval(), RETRY_INTERVAL), String(error)];
      }
    }
  }

  #interval(): number {
    if (this.#url === undefined) return FILE_INTERVAL;
    const lapse = Math.min(...this.crls.map(({ nextUpdate }) => nextUpdate?.getTime() ?? Infinity));
    const left = lapse - Date.now();
    return Math.min(this.#context.refresh, left > 0 ? Math.max(left / 2, FILE_INTERVAL) : RETRY_INTERVAL);
  }

  /** Whether the CRLs have changed. */
  async #refresh(signal: AbortSignal): Promise<boolean> {
    const found = await (this.#url ? this.#fetch(this.#url, signal) : this.#read());
    if (found === undefined) return false;
    const crls = await runInSlices(readCrls(found.bytes, this.#context.limits), signal);
    if (this.#url !== undefined) for (const crl of crls) await this.#authenticate(crl);
    // A file that is half written, or an old answer that is played again, must not take a revocation back.
    const lost = this.crls.find((held) => !crls.some((crl) => supersedes(crl, held)));
    if (lost) throw refused(`${this.name} has no CRL of ${quote(lost.issuer)} as new as the one in force`);
    const isSame = crls.length === this.crls.length && crls.every((crl, index) => isEqual(crl, this.crls[index]));
    this.#version = found.version;
    if (!isSame) this.crls = crls;
    return !isSame;
  }

  async #read(): Promise<{ bytes: Uint8Array; version: string | undefined } | undefined> {
    const stats = await stat(this.#given.value, { bigint: true }).catch(() => undefined);
    const version = stats && `${stats.ino} ${stats.size} ${stats.ctimeNs}`;
    if (version !== undefined && version === this.#version) return undefined;
    const bytes = await readBytes(this.#given, 4 * this.#context.limits.crlBytes);
    // What is refused now would be refused again.
    this.#version = version;
    return { bytes, version };
  }

  async #fetch(url: URL, signal: AbortSignal): Promise<{ bytes: Uint8Array; version: string | undefined } | undefined> {
    const { fetchTimeout, crlBytes } = this.#context.limits;
    const client = new HttpClient(url, { timeout: fetchTimeout, maxReplyBytes: 2 * crlBytes });
    const headers = this.#version === undefined ? [] : ['If-None-Match', this.#version];
    const sent = client.send({ method: 'GET', target: url.pathname + url.search, headers }, { signal });
    client.retire();
    const reply = await sent;
    if (reply.status === 304 && this.#version !== undefined) return undefined;
    if (reply.status !== 200) throw new CoseC509Error('fetch-failed', `${this.name} answered ${reply.status}`);
    return { bytes: reply.body, version: reply.headers.etag };
  }

  /** Validation would pass over a forged CRL, but by then it would have pushed out the true one. */
  async #authenticate(crl: Crl): Promise<void> {
    const { signers, limits } = this.#context;
    for (const signer of signers.filter((each) => factsOf(each).subject === crl.fields.issuer)) {
      const check = async (): Promise<boolean> =>
        crl.isSignedBy(signer.publicKey, { allowWeakAlgorithms: false, limits });
      // A CA's earlier key may be of another algorithm.
      if (await check().catch(() => false)) return;
    }
    throw refused(`no known certificate signed the CRL of ${quote(crl.issuer)}; add its signer to trust.certificates`);
  }
}

const isEqual = (a: Crl, b: Crl | undefined): boolean =>
  b !== undefined && Buffer.compare(a.fields.list.tbs, b.fields.list.tbs) === 0;
