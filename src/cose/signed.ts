import { SignStructures, sign1Structure } from './crypto-input.js';
import { decodeLayer, decodeLayers, type Layer, readProtected } from './layer.js';
import { chooseContent, type Envelope, fieldsOf, readBytes, SIGN, SIGN1 } from './message.js';
import type { ReceivedSignature, SignaturePolicy } from './verifier.js';

/** A signed message that is well-formed, and waits for a key. */
interface SignedMessage<Signatures = readonly ReceivedSignature[]> {
  readonly body: Layer;
  /** The copy that the signatures are checked over. */
  readonly payload: Uint8Array;
  readonly signatures: Signatures;
}

/** The body of a COSE_Sign1 is also the layer of its signature. */
export function readSign1(envelope: Envelope, policy: SignaturePolicy): SignedMessage<readonly [ReceivedSignature]> {
  const { limits, externalAad } = policy;
  const fields = fieldsOf(envelope, SIGN1);
  const value = readBytes(fields[3], 'signature').slice();
  const content = chooseContent(fields[2], policy.payload, 'payload', limits);
  const { toBeSigned, protectedBytes, payload } = sign1Structure(readProtected(fields, limits), externalAad, content);
  const body = decodeLayer(fields, limits, protectedBytes);
  policy.checkTypes(body.protectedHeaders);
  return { body, payload, signatures: [{ layer: body, value, toBeSigned: () => toBeSigned }] };
}

export function readSign(envelope: Envelope, policy: SignaturePolicy): SignedMessage {
  const { limits, externalAad } = policy;
  const fields = fieldsOf(envelope, SIGN);
  const body = decodeLayer(fields, limits);
  policy.accept(body);
  policy.checkTypes(body.protectedHeaders);
  const signatures = decodeLayers(fields[3], 'signatures', limits).map((layer) => ({
    layer,
    value: readBytes(layer.fields[2], 'signature').slice(),
    toBeSigned: () => structures.toBeSigned(layer.protectedBytes),
  }));
  const content = chooseContent(fields[2], policy.payload, 'payload', limits);
  const buckets = signatures.map(({ layer }) => layer.protectedBytes);
  const structures: SignStructures = new SignStructures(body.protectedBytes, buckets, externalAad, content);
  return { body, payload: structures.payload, signatures };
}
