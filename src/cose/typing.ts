import type { CborValue } from '../cbor/index.js';
import { describeLabel, type HeaderMap } from '../headers/index.js';
import { CoseC509Error } from '../support/errors.js';

/** The labels of content type (RFC 9052 3.1) and typ (RFC 9596). */
export const CONTENT_TYPE = 3;
export const TYP = 16;

/** A media type, or a CoAP Content-Format. */
export type MediaType = string | number;

/** What keeps a message that was made for one purpose from serving another. Of a list, one must match. */
export interface TypeOptions {
  /** The protected content type that the message must have. */
  readonly contentType?: MediaType | readonly MediaType[];
  /** The protected `typ` (RFC 9596) that the message must have. */
  readonly typ?: MediaType | readonly MediaType[];
}

/** The names in `TypeOptions`, with other words for them. */
export const RESTRICTING_TYPES = { contentType: ['cty', 'expectedContentType'], typ: ['expectedTyp', 'expectedType'] };

export function checkMediaType(type: MediaType, name: string): MediaType {
  if (typeof type === 'string' ? /^[^\s/]+\/.*\S$/.test(type) : type >>> 0 === type) return type;
  throw new TypeError(`${name} must be a media type or a CoAP Content-Format`);
}

/** Type and subtype have no case, and a space may follow each semicolon (RFC 9110 8.3.1). */
function normalize(type: CborValue): CborValue {
  if (typeof type !== 'string') return type;
  return type.replace(/^[ -:<-~]*/, (name) => name.toLowerCase()).replace(/("[^"]*")|(;) +/g, '$1$2');
}

const anyType = (): void => {};

/** The check of a message's protected bucket, by the options as they are now. */
export function typeCheck(options: TypeOptions, contentLabel = CONTENT_TYPE): (protectedHeaders: HeaderMap) => void {
  if (options.contentType === undefined && options.typ === undefined) return anyType;
  const demands = (['contentType', 'typ'] as const).flatMap((name) => {
    if (options[name] === undefined) return [];
    const accepted = [options[name]].flat().map((type) => normalize(checkMediaType(type, name)));
    if (accepted.length === 0) throw new TypeError(`${name} must not be an empty array`);
    return { name, accepted, label: name === 'typ' ? TYP : contentLabel };
  });
  return (protectedHeaders) => {
    for (const { name, accepted, label } of demands) {
      const type = protectedHeaders.get(label);
      if (accepted.includes(normalize(type))) continue;
      const found = type === undefined ? 'none' : describeLabel(type);
      const expected = accepted.map(describeLabel).join(' or ');
      throw new CoseC509Error('type-mismatch', `The protected ${name} must be ${expected}, but is ${found}`);
    }
  };
}
