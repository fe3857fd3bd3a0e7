// Content-Formats and media types (RFC 7252 12.3, RFC 8075 section 6).

const TEXT = 0;
const OCTETS = 42;

const MEDIA_TYPES: ReadonlyMap<number, string> = new Map([
  [TEXT, 'text/plain; charset=utf-8'],
  [16, 'application/cose; cose-type="cose-encrypt0"'],
  [17, 'application/cose; cose-type="cose-mac0"'],
  [18, 'application/cose; cose-type="cose-sign1"'],
  [21, 'image/gif'],
  [22, 'image/jpeg'],
  [23, 'image/png'],
  [40, 'application/link-format'],
  [41, 'application/xml'],
  [OCTETS, 'application/octet-stream'],
  [47, 'application/exi'],
  [50, 'application/json'],
  [51, 'application/json-patch+json'],
  [52, 'application/merge-patch+json'],
  [60, 'application/cbor'],
  [61, 'application/cwt'],
  [62, 'application/multipart-core'],
  [63, 'application/cbor-seq'],
  [96, 'application/cose; cose-type="cose-encrypt"'],
  [97, 'application/cose; cose-type="cose-mac"'],
  [98, 'application/cose; cose-type="cose-sign"'],
  [101, 'application/cose-key'],
  [102, 'application/cose-key-set'],
  [110, 'application/senml+json'],
  [111, 'application/sensml+json'],
  [112, 'application/senml+cbor'],
  [113, 'application/sensml+cbor'],
  [257, 'application/concise-problem-details+cbor'],
  [281, 'application/pkcs7-mime; smime-type=certs-only'],
  [286, 'application/pkcs10'],
  [287, 'application/pkix-cert'],
  [310, 'application/senml+xml'],
  [320, 'application/senml-etch+json'],
  [322, 'application/senml-etch+cbor'],
  [11542, 'application/vnd.oma.lwm2m+tlv'],
  [11543, 'application/vnd.oma.lwm2m+json'],
  [11544, 'application/vnd.oma.lwm2m+cbor'],
]);

/** RFC 8075 table 1, without its last row. */
const GENERALIZED: readonly (readonly [RegExp, number])[] = [
  [/^(application\/[^;]+\+|text\/)xml$/, 41],
  [/^application\/[^;]+\+json$/, 50],
  [/^application\/[^;]+\+cbor$/, 60],
  [/^text\/[^;*]+$/, TEXT],
];

/** In lower case, with only the parameters that tell Content-Formats apart. All their text is UTF-8. */
function essenceOf(mediaType: string): string {
  const [type = '', ...parameters] = mediaType.toLowerCase().replace(/[\s"]/g, '').split(';');
  const telling = /^(cose-type=|smime-type=|cf=|charset=(?!(utf-?8|us-ascii)$))/;
  return [type, ...parameters.filter((parameter) => telling.test(parameter))].join(';');
}

const FORMATS = new Map([...MEDIA_TYPES].map(([format, mediaType]) => [essenceOf(mediaType), format]));
const AS_WRITTEN = new Map([...MEDIA_TYPES].map(([format, mediaType]) => [mediaType, format]));

/** RFC 8075 6.2 has a name for every number. */
export const mediaTypeOf = (format: number): string =>
  MEDIA_TYPES.get(format) ?? `application/coap-payload; cf=${format}`;

/** The Content-Format that is exactly this media type. `byNumber` also takes application/coap-payload. */
export function exactFormatOf(mediaType: string, byNumber: boolean): number | undefined {
  const written = AS_WRITTEN.get(mediaType);
  if (written !== undefined) return written;
  const essence = essenceOf(mediaType);
  const number = Number(/^application\/coap-payload;cf=(\d{1,5})$/.exec(essence)?.[1]);
  return byNumber && number <= 0xffff ? number : FORMATS.get(essence);
}

/** The same, or else that of a more general type. */
export function formatOf(mediaType: string, byNumber: boolean): number | undefined {
  return exactFormatOf(mediaType, byNumber) ?? GENERALIZED.find(([pattern]) => pattern.test(essenceOf(mediaType)))?.[1];
}

/** A reply cannot be refused, so what has no Content-Format goes as plain bytes. */
export const replyFormatOf = (mediaType: string): number => formatOf(mediaType, true) ?? OCTETS;
