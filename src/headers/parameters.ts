import { type CborValue, diagnose, isInteger } from '../cbor/index.js';
import type { CertificateFormat } from '../certificate/index.js';
import { quote } from '../support/text.js';

/** The key of a header parameter. `'1'` and `1` are different labels. */
export type Label = number | string;

/** A decoded header bucket. */
export type HeaderMap = ReadonlyMap<CborValue, CborValue>;

/** The two buckets of RFC 9052 section 3. */
export interface HeaderBuckets {
  /** Parameters that the signature, MAC or key derivation covers. */
  readonly protectedHeaders: HeaderMap;
  /** Parameters that anyone on the way can change. */
  readonly unprotectedHeaders: HeaderMap;
}

/** The ways to send a certificate or to refer to one. */
export const SEND_FORMS = ['chain', 'bag', 'thumbprint', 'uri', 'kid'] as const;

/** A way to send a certificate or to refer to one. */
export type SendForm = (typeof SEND_FORMS)[number];

/** The label of each parameter that names a certificate. Those of `c5*-sender` are suggested, not yet assigned. */
export const headerLabels = Object.freeze({
  kid: 4,
  c5t: 22,
  c5u: 23,
  c5b: 24,
  c5c: 25,
  x5bag: 32,
  x5chain: 33,
  x5t: 34,
  x5u: 35,
  'static key id': -3,
  'x5t-sender': -27,
  'x5u-sender': -28,
  'x5chain-sender': -29,
  'c5c-sender': -30,
  'c5t-sender': -31,
  'c5u-sender': -32,
});

/** The registered name of a parameter that names a certificate. */
export type ParameterName = keyof typeof headerLabels;

/** The option that moves parameters to other labels. */
export interface LabelOptions {
  /** Replacements for some of `headerLabels`. Of a list all are read and the first is written, as C2PA's `{ x5chain: [33, 'x5chain'] }` needs. */
  readonly labels?: Readonly<Partial<Record<ParameterName, Label | readonly Label[]>>>;
}

export interface Parameter {
  readonly name: ParameterName;
  readonly label: Label;
  readonly form: SendForm;
  readonly format: CertificateFormat;
}

type Names = Readonly<Record<CertificateFormat, Readonly<Record<SendForm, ParameterName>>>>;

const NAMES: Names = {
  c509: { chain: 'c5c', bag: 'c5b', thumbprint: 'c5t', uri: 'c5u', kid: 'kid' },
  x509: { chain: 'x5chain', bag: 'x5bag', thumbprint: 'x5t', uri: 'x5u', kid: 'kid' },
};

// RFC 9360 section 3: a static sender shares the recipient's bag.
const SENDER_NAMES: Names = {
  c509: { chain: 'c5c-sender', bag: 'c5b', thumbprint: 'c5t-sender', uri: 'c5u-sender', kid: 'static key id' },
  x509: { chain: 'x5chain-sender', bag: 'x5bag', thumbprint: 'x5t-sender', uri: 'x5u-sender', kid: 'static key id' },
};

export function isLabel(value: unknown): value is Label {
  return typeof value === 'string' || Number.isSafeInteger(value);
}

/** A label or identifier from a message, short enough for an error. */
export function describeLabel(value: CborValue): string {
  if (typeof value === 'string') return quote(value);
  return isInteger(value) ? diagnose(value) : 'that is neither an integer nor text';
}

/** The caller's labels for some parameters, by name. */
type MovedLabels = ReadonlyMap<string, readonly [Label, ...Label[]]>;

/** The parameters that name one party's certificate. */
export class ParameterSet {
  readonly isSender: boolean;
  readonly #names: Names;
  readonly #moved: MovedLabels | undefined;
  readonly #byLabel = new Map<CborValue, Parameter>();

  constructor(isSender: boolean, moved?: MovedLabels) {
    this.isSender = isSender;
    this.#names = isSender ? SENDER_NAMES : NAMES;
    this.#moved = moved;
    for (const format of ['c509', 'x509'] as const) {
      for (const form of SEND_FORMS) {
        const parameter = this.of(format, form);
        for (const label of moved?.get(parameter.name) ?? [parameter.label]) {
          this.#byLabel.set(label, { ...parameter, label });
        }
      }
    }
  }

  /** The parameter to write. */
  of(format: CertificateFormat, form: SendForm): Parameter {
    const name = this.#names[format][form];
    return { name, label: this.#moved?.get(name)?.[0] ?? headerLabels[name], form, format };
  }

  find(label: CborValue): Parameter | undefined {
    return this.#byLabel.get(label);
  }
}

const STANDARD = new ParameterSet(false);
const STANDARD_SENDER = new ParameterSet(true);

/** The parameters of a signer or recipient, or else those of an ECDH-SS sender. */
export function parameterSet(labels: LabelOptions['labels'], isSender = false): ParameterSet {
  if (labels === undefined) return isSender ? STANDARD_SENDER : STANDARD;
  if (typeof labels !== 'object' || labels === null) throw new TypeError('labels must be an object');
  const moved = new Map<string, readonly [Label, ...Label[]]>();
  for (const [name, given] of Object.entries(labels)) {
    if (given === undefined) continue;
    if (!Object.hasOwn(headerLabels, name)) throw new TypeError(`labels.${name} is not a certificate parameter`);
    const [first, ...others] = [given].flat();
    if (!isLabel(first) || !others.every(isLabel)) {
      throw new TypeError(`labels.${name} must be an integer or a string, or a non-empty array of them`);
    }
    moved.set(name, [first, ...others]);
  }
  const all = Object.entries(headerLabels).flatMap<Label>(([name, label]) => moved.get(name) ?? label);
  if (new Set(all).size < all.length) throw new TypeError('labels gives two parameters the same label');
  return new ParameterSet(isSender, moved);
}
