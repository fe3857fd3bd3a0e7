import { formatName, registeredName } from '../certificate/index.js';
import {
  type CertificateRequest,
  layoutOfRequest,
  type RequestAttribute,
  type RequestTemplate,
} from '../certificate/request/index.js';
import type { AlgorithmIdentifier } from '../der/index.js';
import { unlessRefused } from '../support/errors.js';
import { certificateOutline, typeText } from './certificate.js';
import { extensionRow, extensionsRow } from './extensions.js';
import { publicKeyRow } from './key.js';
import { algorithmText, nameText } from './names.js';
import { inLayout, labelled, type Outline, row, sized } from './rows.js';
import { formatSerialNumber, hexLines } from './text.js';

const PROOFS: Readonly<Record<CertificateRequest['proof'], string>> = {
  signature: 'a signature',
  'key-agreement': 'a MAC under an agreed key (RFC 6955)',
  statement: 'a signature with another key (RFC 9883)',
  none: 'none',
};

function attributeRow({ oid, name, der, cbor }: RequestAttribute, request: CertificateRequest): Outline {
  const { statement } = request;
  if (name === 'extensionRequest') return extensionsRow(request.extensions, undefined);
  if (name === 'challengePassword') return row('Challenge password: present (never shown)');
  if (name === undefined || statement === undefined)
    return labelled(name ?? oid, hexLines(der ?? cbor ?? new Uint8Array()));
  return row('Statement of possession, under:', [
    `Issuer: ${nameText(formatName(statement.issuer))}`,
    `Serial number: ${formatSerialNumber(statement.serialNumber)}`,
    statement.certificate && certificateOutline(statement.certificate),
  ]);
}

/** The row of each field, under its name in C509 and in PKCS#10. */
function fieldRows(request: CertificateRequest): Record<string, Outline> {
  const publicKey = unlessRefused(() => request.publicKey);
  const algorithm = row(`Signature algorithm: ${algorithmText(request.signatureAlgorithm)}`);
  const attributes = request.attributes.map((attribute) => attributeRow(attribute, request));
  const proof = row(`Proof of possession: ${PROOFS[request.proof]}`);
  return {
    framing: row('Framing'),
    c509CertificateRequestType: row(`Type: ${request.type} (${typeText(request.type)})`),
    version: row('Version: 1'),
    subjectSignatureAlgorithm: algorithm,
    signatureAlgorithm: algorithm,
    subject: row(`Subject: ${nameText(request.subject)}`),
    subjectPublicKeyAlgorithm: row(
      `Public key algorithm: ${publicKey ? algorithmText(publicKey.algorithm) : 'unknown'}`,
    ),
    subjectPublicKey: publicKeyRow(publicKey),
    subjectPKInfo: publicKeyRow(publicKey),
    attributes: row(attributes.length === 0 ? 'Attributes: none' : 'Attributes:', attributes),
    subjectSignatureValue: proof,
    signature: proof,
  };
}

export function requestOutline(request: CertificateRequest): Outline {
  const format = request.format === 'c509' ? `${typeText(request.type)} C509` : 'PKCS#10';
  const fields = inLayout(layoutOfRequest(request), fieldRows(request));
  return sized(request.bytes.length, row(`Certificate request: ${format}`, fields));
}

export function templateOutline(template: RequestTemplate): Outline {
  const { types, signatureAlgorithms, subject, keyAlgorithms, extensions } = template;
  const algorithms = (list: readonly AlgorithmIdentifier[] | undefined): string[] =>
    list?.map(algorithmText) ?? ['any'];
  const attributeLines = subject?.map(({ type, minOccurs, maxOccurs, attribute }) => {
    const text = attribute ? formatName([[attribute]]) : `${registeredName(type) ?? type}, to fill in`;
    return `${text} (${minOccurs} to ${maxOccurs} times)`;
  });
  const extensionRows = extensions?.map(({ oid, name, optional, extension }) => {
    const { text, children } = extension ? extensionRow(extension) : row(`${name ?? oid}: to fill in`);
    return row(`${optional ? 'Optional' : 'Required'} ${text}`, children);
  });
  const fields = [
    `Request types: ${types?.join(', ') ?? 'any'}`,
    labelled('Signature algorithms', algorithms(signatureAlgorithms)),
    labelled('Subject', attributeLines ?? ['any']),
    labelled('Public key algorithms', algorithms(keyAlgorithms)),
    labelled('Extensions', extensionRows ?? ['any']),
  ];
  return sized(template.bytes.length, row('Certificate request template', fields));
}
