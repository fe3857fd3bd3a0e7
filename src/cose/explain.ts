import { encodeHead, headLength, Major } from '../cbor/index.js';
import {
  amend,
  describeLength,
  type Explainer,
  type FailedSignature,
  readSigStructure,
  showBytes,
  signatureGuesses,
} from '../headers/explain/index.js';
import { toHex } from '../support/bytes.js';
import type { CoseC509Error } from '../support/errors.js';

/** The Sig_structure in hex. What did not travel in the message may be secret, so only its length is shown. */
function showExpected(toBeSigned: Uint8Array, isDetached: boolean): string {
  const { aad, payload } = readSigStructure(toBeSigned);
  const field = (bytes: Uint8Array, hiddenAs: string | false): string =>
    toHex(encodeHead(Major.bytes, bytes.length)) +
    (hiddenAs && bytes.length > 0 ? `<${bytes.length} bytes of ${hiddenAs}>` : showBytes(bytes));
  const tail = headLength(aad.length) + aad.length + headLength(payload.length) + payload.length;
  return (
    showBytes(toBeSigned.subarray(0, -tail)) + field(aad, 'external AAD') + field(payload, isDetached && 'payload')
  );
}

/** Adds to a refusal what is wrong with the signature. `failures` has an entry for each key that was tried. */
export function explainSignature(
  error: CoseC509Error,
  failures: readonly FailedSignature[],
  explainer: Explainer | undefined,
  isDetached: boolean,
): void {
  const [first] = failures;
  if (first === undefined) return;
  const { signature, toBeSigned } = first;
  const lengths = failures.map(({ key }) => key.family.signatureLength(key.material));
  if (!lengths.includes(signature.length)) amend(error, `It ${describeLength(signature, lengths[0] ?? 0)}`);
  if (explainer === undefined) return;
  const guesses = failures.flatMap((failure) => [...signatureGuesses(failure)]);
  amend(error, explainer.judge(guesses, 'the signer used another key, payload or external AAD'));
  amend(error, `Expected a signature over ${showExpected(toBeSigned, isDetached)}`);
}
