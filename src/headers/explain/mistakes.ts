// What firmware gets wrong, for COSE and EDHOC alike: both sign a Sig_structure, and both name a certificate.

import { encodeCbor, encodeHead, encodeParts, Major, type Part, scanCbor } from '../../cbor/index.js';
import { type Certificate, c509Array, c509Sequence } from '../../certificate/index.js';
import { hash, type PublicKey, signatureFromDer, verify } from '../../crypto/index.js';
import type { SignatureScheme } from '../../crypto/schemes.js';
import type { VerifyOptions } from '../../crypto/verify.js';
import { concatBytes, encodeUtf8, equalBytes, isBytes, noBytes } from '../../support/bytes.js';
import { unlessRefused } from '../../support/errors.js';
import { CONVERSIONS } from '../thumbprint.js';
import type { Guess } from './explainer.js';

/** The fields of a Sig_structure (RFC 9052 4.4). */
export interface SigStructure {
  /** The protected bucket, or in a COSE_Sign the body's and the signer's. */
  readonly buckets: readonly Uint8Array[];
  readonly aad: Uint8Array;
  readonly payload: Uint8Array;
}

export function readSigStructure(toBeSigned: Uint8Array): SigStructure {
  const fields = scanCbor(toBeSigned)
    .children()
    .map((field) => field.decode())
    .filter(isBytes);
  const [aad = noBytes(), payload = noBytes()] = fields.splice(-2);
  return { buckets: fields, aad, payload };
}

/** What a peer may have signed instead, by what is wrong with it. Each item of an array is one field. */
function wrongInputs({ buckets, aad, payload }: SigStructure): [string, Uint8Array | Part[]][] {
  const [right, other] = buckets.length > 1 ? ['Signature', 'Signature1'] : ['Signature1', 'Signature'];
  const wrapped = buckets.map((bucket) => [bucket]);
  const fields = (change: { context?: Part; buckets?: Part[]; aad?: Part[]; payload?: Part }): Part[] => [
    change.context ?? encodeCbor(right),
    ...(change.buckets ?? wrapped),
    ...(change.aad ?? [[aad]]),
    change.payload ?? [payload],
  ];
  const nil = encodeCbor(null);
  const emptyMap = encodeHead(Major.map, 0);
  const asOther = buckets.length > 1 ? wrapped.slice(1) : [...wrapped, []];
  return [
    ...[other, right.toLowerCase(), `${right}\0`, 'MAC0'].map((context): [string, Part[]] => [
      `the context string is ${JSON.stringify(context)}, not "${right}"`,
      fields({ context: encodeCbor(context) }),
    ]),
    [`the context string and layout are those of "${other}"`, fields({ context: encodeCbor(other), buckets: asOther })],
    ['the context is a byte string, not text', fields({ context: [encodeUtf8(right)] })],
    ['the external AAD is missing: it was signed as empty', fields({ aad: [[]] })],
    ['the field of the external AAD is missing', fields({ aad: [] })],
    ['the external AAD is null, not a byte string', fields({ aad: [nil] })],
    [
      'the protected bucket is not wrapped in a byte string',
      fields({ buckets: buckets.map((bucket) => (bucket.length > 0 ? bucket : [])) }),
    ],
    ['the protected bucket is wrapped twice', fields({ buckets: wrapped.map((bucket) => [bucket]) })],
    ['the protected bucket was signed as empty', fields({ buckets: buckets.map(() => []) })],
    [
      "an empty protected bucket is h'a0', not h''",
      fields({ buckets: buckets.map((bucket) => [bucket.length > 0 ? bucket : emptyMap]) }),
    ],
    ['the payload is not wrapped in a byte string', fields({ payload })],
    ['the payload is wrapped twice', fields({ payload: [[payload]] })],
    ['the payload was signed as null', fields({ payload: nil })],
    ['the payload was signed as empty', fields({ payload: [] })],
    ['the signature is over the payload alone, not the Sig_structure', payload],
  ];
}

const fromDer = (signature: Uint8Array, length: number): Uint8Array | undefined =>
  unlessRefused(() => signatureFromDer(signature, length / 2));

/** What the length of a signature shows without any trying. */
export function describeLength(signature: Uint8Array, length: number): string {
  const der = fromDer(signature, length) ? ': it is DER, and must be r and s side by side' : '';
  return `has ${signature.length} bytes, not ${length} bytes${der}`;
}

/** A signature that did not verify. */
export interface FailedSignature {
  readonly key: PublicKey;
  readonly scheme: SignatureScheme;
  readonly toBeSigned: Uint8Array;
  readonly signature: Uint8Array;
  readonly options: VerifyOptions;
}

export function* signatureGuesses({ key, scheme, toBeSigned, signature, options }: FailedSignature): Generator<Guess> {
  const length = key.family.signatureLength(key.material);
  // DER is plain to see, so a second mistake may be found behind it.
  const value = signature.length === length ? signature : fromDer(signature, length);
  if (value === undefined) return;
  const guess = (mistake: string, data: () => Uint8Array, tried = value, by = scheme): Guess => [
    mistake,
    () => verify(key, by, data(), tried, options),
    toBeSigned.length,
  ];
  const right = (): Uint8Array => toBeSigned;
  if (value !== signature) yield guess('only the DER form is wrong', right);
  const swap = (bytes: Uint8Array): Uint8Array =>
    concatBytes([bytes.subarray(length / 2), bytes.subarray(0, length / 2)]);
  const reversed = value.slice().reverse();
  yield guess('r and s are each in the wrong byte order, as from a little-endian library', right, swap(reversed));
  yield guess('the whole signature is reversed, as from a little-endian library', right, reversed);
  yield guess('r and s are swapped', right, swap(value));

  const structure = readSigStructure(toBeSigned);
  for (const [mistake, input] of wrongInputs(structure)) {
    yield guess(mistake, () =>
      isBytes(input) ? input : encodeParts([encodeHead(Major.array, input.length), ...input]),
    );
  }
  for (const name of ['SHA-256', 'SHA-384', 'SHA-512'] as const) {
    if (scheme.hash !== undefined && scheme.hash !== name) {
      yield guess(`the hash is ${name}, not ${scheme.hash}`, right, value, { ...scheme, hash: name });
    } else {
      const twice = `hashed twice: its ${name} digest went to a function that hashes`;
      yield guess(`the Sig_structure was ${twice}`, () => hash(name, toBeSigned));
      yield guess(`the payload alone was signed, and ${twice}`, () => hash(name, structure.payload));
    }
  }
}

/** Bytes that a peer may take for a certificate, in a thumbprint or as CRED_x. */
export interface CertificateForm {
  readonly name: string;
  readonly bytes: Uint8Array;
}

/** The certificate's own forms, then those of its twins in the other format or revision. None comes twice. */
export function formsOf(certificate: Certificate): CertificateForm[] {
  const twins = [...CONVERSIONS.x509, ...CONVERSIONS.c509].map((convert) => unlessRefused(() => convert(certificate)));
  const forms: CertificateForm[] = [];
  const add = (name: string, bytes: Uint8Array): void => {
    if (forms.some((form) => equalBytes(form.bytes, bytes))) return;
    forms.push({ name, bytes }, { name: `${name}, wrapped in a byte string`, bytes: encodeParts([[bytes]]) });
  };
  for (const each of [certificate, ...twins]) {
    const converted = each === certificate ? '' : ` converted to ${each?.revision}`;
    if (each?.format === 'x509') add('the X.509 DER', each.encoded);
    if (each?.format !== 'c509') continue;
    add(`the C509 sequence${converted}`, c509Sequence(each));
    add(`the C509 array${converted}`, c509Array(each));
  }
  add('the public key alone', certificate.publicKey.encoded);
  return forms;
}
