import {
  type AlgorithmIdentifier,
  type CertificateRequest,
  diagnoseCbor,
  formatName,
  type Limits,
  layoutOfRequest,
  parseRequest,
  parseRequestTemplate,
  type RequestAttribute,
  registeredName,
} from '../../entries/index.js';
import { ifReadable } from '../failure.js';
import { certificateView, formatText, nameText, typeText } from './certificate.js';
import { extensionJson, extensionRow, extensionsRow, serialText } from './extensions.js';
import { publicKeyJson, publicKeyRow } from './key.js';
import { algorithmText } from './names.js';
import { labelled, type Row, row, sized } from './rows.js';
import { hexLines } from './text.js';
import { diagnoseFields, sizesJson, type View } from './view.js';

const PROOFS: Readonly<Record<CertificateRequest['proof'], string>> = {
  signature: 'a signature',
  'key-agreement': 'a MAC under an agreed key (RFC 6955)',
  statement: 'a signature with another key (RFC 9883)',
  none: 'none',
};

function attributeRow({ oid, name, der, cbor }: RequestAttribute, request: CertificateRequest, limits: Limits): Row {
  const { statement } = request;
  if (name === 'extensionRequest') return extensionsRow(request.extensions, undefined);
  if (name === 'challengePassword') return row('Challenge password: present (never shown)');
  if (name === undefined || statement === undefined)
    return labelled(name ?? oid, hexLines(der ?? cbor ?? new Uint8Array()));
  return row('Statement of possession, under:', [
    `Issuer: ${nameText(formatName(statement.issuer))}`,
    `Serial number: ${serialText(statement.serialNumber)}`,
    statement.certificate && certificateView(statement.certificate, limits).row(),
  ]);
}

/** The row of each field, under its name in C509 and in PKCS#10. */
function fieldRows(request: CertificateRequest, limits: Limits): Record<string, Row> {
  const publicKey = ifReadable(() => request.publicKey);
  const algorithm = row(`Signature algorithm: ${algorithmText(request.signatureAlgorithm)}`);
  const attributes = request.attributes.map((attribute) => attributeRow(attribute, request, limits));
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

export function requestView(bytes: Uint8Array, limits: Limits): View {
  const request = parseRequest(bytes, { limits });
  const layout = layoutOfRequest(request);
  const { format, signatureAlgorithm, statement } = request;
  const secret = request.challengePassword === undefined ? undefined : 'attributes';
  return {
    row() {
      const rows = fieldRows(request, limits);
      const fields = layout.map(({ field, bytes }) => sized(bytes.length, rows[field] ?? row(field)));
      return sized(bytes.length, row(`Certificate request: ${formatText(request)}`, fields));
    },
    json: () => ({
      ...request.toJSON(),
      signatureAlgorithm: { name: registeredName(signatureAlgorithm), ...signatureAlgorithm },
      publicKey: ifReadable(() => publicKeyJson(request.publicKey)),
      attributes: request.attributes,
      extensions: request.extensions.map((extension) => extensionJson(extension, undefined)),
      statement: statement && { issuer: formatName(statement.issuer), serialNumber: statement.serialNumber },
      size: bytes.length,
      sizes: sizesJson(layout),
    }),
    ...(format === 'c509' && { diagnostic: () => [diagnoseFields(layout, limits, secret)] }),
  };
}

export function templateView(bytes: Uint8Array, limits: Limits): View {
  const { types, signatureAlgorithms, subject, keyAlgorithms, extensions } = parseRequestTemplate(bytes, { limits });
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
  return {
    row: () => sized(bytes.length, row('Certificate request template', fields)),
    json: () => ({
      types,
      signatureAlgorithms,
      subject,
      keyAlgorithms,
      extensions: extensions?.map(({ extension, ...rule }) => ({
        ...(extension && extensionJson(extension, undefined)),
        ...rule,
      })),
      size: bytes.length,
    }),
    diagnostic: () => [diagnoseCbor(bytes, { limits })],
  };
}
