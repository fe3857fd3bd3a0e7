import { type CborValue, encodeCbor } from '../cbor/index.js';
import { criticalLabels, describeLabel, isLabel, type Label } from '../headers/index.js';
import { isBytes, noBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { Common, checkBuckets, checkCriticalHeaders } from './layer.js';
import { checkMediaType, TYP } from './typing.js';

/** Parameters of the application's own. */
export interface HeaderOptions {
  /** Added to the protected bucket. */
  readonly protectedHeaders?: ReadonlyMap<Label, CborValue>;
  /** Added to the unprotected bucket. */
  readonly unprotectedHeaders?: ReadonlyMap<Label, CborValue>;
  /** Protected labels to list in `crit`, so that a receiver that does not process them refuses the message. */
  readonly criticalHeaders?: readonly Label[];
}

/** The parameters of a whole message. */
export interface BodyOptions extends HeaderOptions {
  /** The media type or CoAP Content-Format of the content. It is protected. */
  readonly contentType?: string | number;
  /** The same for the message as a whole (RFC 9596). It is protected. */
  readonly typ?: string | number;
}

/** A layer ready to be written. */
export interface EncodedLayer {
  readonly protectedBytes: Uint8Array;
  /** The encoded map. */
  readonly unprotected: Uint8Array;
}

/** Collects the parameters of a new layer, and refuses any label twice. */
export class LayerBuilder {
  readonly protectedHeaders = new Map<CborValue, CborValue>();
  readonly unprotectedHeaders = new Map<CborValue, CborValue>();

  constructor(options: BodyOptions) {
    const { contentType, typ } = options;
    this.add(options);
    if (checkCriticalHeaders(options).length > 0) this.protect(Common.crit, options.criticalHeaders);
    if (contentType !== undefined) this.protect(Common['content type'], checkMediaType(contentType, 'contentType'));
    if (typ !== undefined) this.protect(TYP, checkMediaType(typ, 'typ'));
  }

  add(buckets: Pick<HeaderOptions, 'protectedHeaders' | 'unprotectedHeaders'>): this {
    for (const name of ['protectedHeaders', 'unprotectedHeaders'] as const) {
      const bucket = buckets[name];
      if (bucket === undefined) continue;
      if (!(bucket instanceof Map)) throw new TypeError(`${name} must be a Map`);
      for (const [label, value] of bucket) this.#set(this[name], label, value);
    }
    return this;
  }

  protect(label: Label, value: CborValue): this {
    return this.#set(this.protectedHeaders, label, value);
  }

  expose(label: Label, value: CborValue): this {
    return this.#set(this.unprotectedHeaders, label, value);
  }

  encode(): EncodedLayer {
    try {
      checkBuckets(this);
      criticalLabels(this.protectedHeaders);
    } catch (error) {
      throw error instanceof CoseC509Error ? new TypeError(error.message) : error;
    }
    return {
      protectedBytes: this.protectedHeaders.size === 0 ? noBytes() : encodeCbor(this.protectedHeaders),
      unprotected: encodeCbor(this.unprotectedHeaders),
    };
  }

  #set(bucket: Map<CborValue, CborValue>, label: Label, value: CborValue): this {
    if (!isLabel(label)) throw new TypeError('A header label must be an integer or a string');
    if (this.protectedHeaders.has(label) || this.unprotectedHeaders.has(label)) {
      throw new TypeError(
        `Header ${describeLabel(label)} is set twice, by protectedHeaders, unprotectedHeaders or an option`,
      );
    }
    if (label === Common.kid && !isBytes(value)) throw new TypeError('kid (label 4) must be a Uint8Array');
    bucket.set(label, value);
    return this;
  }
}
