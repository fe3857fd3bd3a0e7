import { encodeHead, encodeParts, Major, type Part } from '../cbor/index.js';
import { checkParameterLimits, type LabelOptions, parameterSet } from '../headers/index.js';
import { checkFlag } from '../support/arguments.js';
import { noBytes } from '../support/bytes.js';
import type { Limits } from '../support/limits.js';
import { decodeLayer, decodeLayers } from './layer.js';
import type { EncodedLayer } from './layer-builder.js';
import { ENCRYPT, fieldsOf, readEnvelope, SIGN, type Structure } from './message.js';

export const NIL: Part = Uint8Array.of(0xf6);

/** The option shared by all that create a message. */
export interface TagOption {
  /** Start with the CBOR tag of the message's type. Default `true`. */
  readonly tagged?: boolean;
}

/** A signature or a recipient, with its signature or encrypted key. */
export type FilledLayer = readonly [layer: EncodedLayer, value: Uint8Array];

/** The last field of a COSE_Sign or COSE_Encrypt. */
export function layerParts(layers: readonly FilledLayer[]): Part[] {
  const head = encodeHead(Major.array, 3);
  const parts = layers.flatMap<Part>(([layer, value]) => [head, [layer.protectedBytes], layer.unprotected, [value]]);
  return [encodeHead(Major.array, layers.length), ...parts];
}

/** Writes one type of message, by the options as they were when it was made. */
export class MessageWriter {
  readonly #structure: Structure;
  readonly #tag: Part[];

  constructor(structure: Structure, options: TagOption) {
    this.#structure = structure;
    this.#tag = checkFlag(options.tagged, 'tagged', true) ? [encodeHead(Major.tag, structure.tag)] : [];
  }

  /** Copies each part once. `rest` are the fields after the buckets. */
  write(body: EncodedLayer, rest: readonly Part[]): Uint8Array {
    const head = encodeHead(Major.array, this.#structure.fields);
    return encodeParts([...this.#tag, head, [body.protectedBytes], body.unprotected, ...rest]);
  }

  /** Reads these layers back as a message without content, and so refuses what a reader with these limits would. */
  checkReadable(body: EncodedLayer, layers: readonly EncodedLayer[], limits: Limits, { labels }: LabelOptions): void {
    const structure = this.#structure;
    const hasLayers = structure === SIGN || structure === ENCRYPT;
    const last = hasLayers ? layerParts(layers.map((layer) => [layer, noBytes()])) : structure.fields > 3 ? [NIL] : [];
    const fields = fieldsOf(readEnvelope(this.write(body, [NIL, ...last]), limits), structure);
    const decoded = decodeLayer(fields, limits);
    const what = structure === ENCRYPT ? 'recipients' : 'signatures';
    const sets = [parameterSet(labels), ...(structure === ENCRYPT ? [parameterSet(labels, true)] : [])];
    for (const layer of hasLayers ? decodeLayers(fields[3], what, limits) : [decoded]) {
      for (const [label, value] of [...layer.protectedHeaders, ...layer.unprotectedHeaders]) {
        const parameter = sets[0]?.find(label) ?? sets[1]?.find(label);
        if (parameter !== undefined) checkParameterLimits(value, parameter, limits);
      }
    }
  }
}
