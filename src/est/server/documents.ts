// The answers that are the same for every device: /crts, /att and the links.

import { writeCertsOnly } from '../../certificate/files/pkcs7.js';
import { type Certificate, encodeCoseCertificates, toC509, toX509 } from '../../certificate/index.js';
import type { RequestTemplate } from '../../certificate/request/index.js';
import type { CoapResponseInit } from '../../coap/server/response.js';
import { der, Tag } from '../../der/index.js';
import type { Link } from '../../gateway/discovery/discovery.js';
import { unlessRefused } from '../../support/errors.js';
import { type C509ContentFormats, Format } from '../resources.js';

export const NOT_ACCEPTABLE: CoapResponseInit = { code: '4.06' };

/** Content-Formats 281 and 287. The latter holds only the first certificate. */
export function x509Answer(certificates: readonly Certificate[], contentFormat: number): CoapResponseInit {
  const [first] = certificates;
  const isSingle = contentFormat === Format.certificate && first !== undefined;
  const payload = isSingle ? toX509(first).bytes : writeCertsOnly(certificates.map((each) => toX509(each).encoded));
  return { contentFormat, payload };
}

export function c509Answer(certificates: readonly Certificate[], formats: C509ContentFormats): CoapResponseInit {
  const payload = encodeCoseCertificates(certificates.map((each) => (each.format === 'c509' ? each : toC509(each))));
  return { contentFormat: formats.certificate, payload };
}

export type Document = (accept: number | undefined, peer: Certificate) => CoapResponseInit;

export function caCertificates(chain: readonly Certificate[], formats: C509ContentFormats): Document {
  const [bundle, single] = [Format.certsOnly, Format.certificate].map((id) =>
    unlessRefused(() => x509Answer(chain, id)),
  );
  const c509 = unlessRefused(() => c509Answer(chain, formats));
  // A natively signed CA has no form but C509.
  const answers = [bundle, single, c509].filter((answer) => answer !== undefined);
  return (accept) =>
    answers.find(({ contentFormat }) => accept === undefined || accept === contentFormat) ?? NOT_ACCEPTABLE;
}

/** RFC 7030 4.5.2: a kind of key is an attribute with its parameters, and a signature algorithm is an OID. */
function csrAttributesOf(template: RequestTemplate | undefined): Uint8Array {
  const keys = (template?.keyAlgorithms ?? []).map(({ oid, parameters }) =>
    parameters?.[0] === Tag.oid ? der.sequence([der.oid(oid), der.sequence([parameters], Tag.set)]) : der.oid(oid),
  );
  return der.sequence([...keys, ...(template?.signatureAlgorithms ?? []).map(({ oid }) => der.oid(oid))]);
}

export function requestAttributes(
  template: RequestTemplate | undefined,
  csrAttributes: Uint8Array | undefined,
  formats: C509ContentFormats,
): Document {
  const asDer = { contentFormat: Format.csrAttributes, payload: csrAttributes ?? csrAttributesOf(template) };
  const asC509 = template && { contentFormat: formats.template, payload: template.bytes };
  return (accept, peer) => {
    // A GET has no content to go by, but the peer's certificate shows what it reads.
    if (accept === undefined) return (peer.format === 'c509' && asC509) || asDer;
    if (accept === Format.csrAttributes) return asDer;
    return accept === formats.template ? (asC509 ?? { code: '4.04' }) : NOT_ACCEPTABLE;
  };
}

/** RFC 9148 4.1, with the `osc` that the draft's 4.1 demands. */
export function linksTo(root: readonly string[], formats: C509ContentFormats, hasTemplate: boolean): Link[] {
  const certificates = [Format.certsOnly, Format.certificate, formats.certificate];
  const attributes = [Format.csrAttributes, hasTemplate ? formats.template : undefined];
  return Object.entries({ crts: certificates, sen: certificates, sren: certificates, att: attributes }).map(
    ([resource, served]) => ({
      href: `/${[...root, resource].map(encodeURIComponent).join('/')}`,
      attributes: [['rt', `ace.est.${resource}`], ['ct', served.filter((id) => id !== undefined).join(' ')], ['osc']],
    }),
  );
}
