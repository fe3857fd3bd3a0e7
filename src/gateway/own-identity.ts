import type { Certificate } from '../certificate/index.js';
import { isCcsIdentity } from '../edhoc/credential.js';
import { startTimer, type Timer } from '../support/deadline.js';
import { CoseC509Error } from '../support/errors.js';
import { quote } from '../support/text.js';
import { type Moment, readMoment, type TimeOption } from '../support/time.js';
import type { Emit } from './events.js';
import type { EdhocProfile } from './profile.js';

const MINUTE = 60_000;
const DAY = 24 * 60 * MINUTE;
/** A certificate that has just been issued may start a little ahead of our clock. */
const CLOCK_SKEW = 5 * MINUTE;
const LONGEST_NOTICE = 30 * DAY;

/** A certificate is valid through the whole second of its notAfter. */
export const expiryOf = ({ fields }: Certificate): number => 1000 * (fields.notAfter + 1);

/** Renewal at two thirds of the validity is common, and should cause no warning. */
function noticeOf(certificate: Certificate): number {
  return Math.min((expiryOf(certificate) - 1000 * certificate.fields.notBefore) / 5, LONGEST_NOTICE);
}

function stateOf(
  certificate: Certificate,
  { at: now, isBound }: Moment,
): 'expired' | 'expiring' | 'not-yet-valid' | undefined {
  if (now >= expiryOf(certificate)) return 'expired';
  if (!isBound && now + CLOCK_SKEW < 1000 * certificate.fields.notBefore) return 'not-yet-valid';
  return now >= expiryOf(certificate) - noticeOf(certificate) ? 'expiring' : undefined;
}

function faultOf(certificate: Certificate, state: 'expired' | 'not-yet-valid'): CoseC509Error {
  const { subject, notBefore, notAfter } = certificate;
  const [fault, date] = state === 'expired' ? ['expired at', notAfter] : ['is not valid before', notBefore];
  const message = `our own certificate ${quote(subject)} ${fault} ${date.toISOString()}, so peers refuse handshakes`;
  return new CoseC509Error(`certificate-${state}`, message);
}

/** Daily at first, more often towards the end, and at the end itself. */
function untilNextCheck(certificate: Certificate, now: number): number {
  const left = expiryOf(certificate) - now;
  if (left <= 0) return DAY;
  if (left > noticeOf(certificate)) return Math.min(left - noticeOf(certificate), DAY);
  return left <= MINUTE ? left : Math.min(left / 2, DAY);
}

const certificatesOf = ({ certified }: EdhocProfile): Certificate[] => [
  ...new Set(certified.flatMap(({ chain }) => chain)),
];

/** Refuses identities with which every handshake would fail. */
export function assertCurrent(profile: EdhocProfile): void {
  for (const certificate of certificatesOf(profile)) {
    const state = stateOf(certificate, readMoment(profile.options.time));
    if (state !== undefined && state !== 'expiring') throw faultOf(certificate, state);
  }
  for (const { ccs } of profile.identities.filter(isCcsIdentity)) {
    const { at, isBound } = readMoment(profile.options.time);
    if (at >= ccs.validity.until) throw new CoseC509Error('certificate-expired', 'our own CCS has expired');
    if (!isBound && at + CLOCK_SKEW < ccs.validity.from) {
      throw new CoseC509Error('certificate-not-yet-valid', 'our own CCS is not yet valid');
    }
  }
}

/** Tells the application of our own certificates' expiry, which otherwise only peers would notice. */
export class ExpiryWatch {
  readonly #emit: Emit;
  readonly #report: (error: Error) => void;
  #timer: Timer | undefined;

  constructor(emit: Emit, report: (error: Error) => void) {
    this.#emit = emit;
    this.#report = report;
  }

  follow(profile: EdhocProfile): void {
    this.#schedule(certificatesOf(profile), profile.options.time, 0);
  }

  stop(): void {
    clearTimeout(this.#timer);
  }

  /** Never at once: a listener may use the server or client, which its caller does not have yet. */
  #schedule(certificates: readonly Certificate[], time: TimeOption | undefined, delay: number): void {
    this.stop();
    this.#timer = startTimer(delay, () => {
      const now = this.#read(time);
      if (now === undefined) return this.#schedule(certificates, time, MINUTE);
      // First, so that a listener that updates or closes has the last word. A fixed time never comes nearer.
      if (typeof time !== 'object') {
        this.#schedule(certificates, time, Math.min(...certificates.map((each) => untilNextCheck(each, now.at))));
      }
      for (const certificate of certificates) this.#check(certificate, now);
    }).unref();
  }

  /** A user's clock may fail, and a timer has no caller to tell. */
  #read(time: TimeOption | undefined): Moment | undefined {
    try {
      return readMoment(time);
    } catch (cause) {
      this.#report(new Error('time failed, so our own certificates were not checked', { cause }));
      return undefined;
    }
  }

  #check(certificate: Certificate, now: Moment): void {
    const state = stateOf(certificate, now);
    if (state === undefined) return;
    this.#emit?.({ type: 'identity', state, certificate });
    if (state !== 'expiring') this.#report(faultOf(certificate, state));
    else if (this.#emit === undefined) {
      const { subject, notAfter } = certificate;
      process.emitWarning(`our own certificate ${quote(subject)} expires at ${notAfter.toISOString()}`);
    }
  }
}
