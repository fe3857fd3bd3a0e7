import {
  diagnoseCbor,
  formatName,
  type Limits,
  layoutOfRequest,
  outlineOf,
  parseRequest,
  parseRequestTemplate,
  registeredName,
} from '../../entries/index.js';
import { ifReadable } from '../failure.js';
import { extensionJson } from './extensions.js';
import { publicKeyJson } from './key.js';
import { sized } from './rows.js';
import { diagnoseFields, sizesJson, type View } from './view.js';

export function requestView(bytes: Uint8Array, limits: Limits): View {
  const request = parseRequest(bytes, { limits });
  const layout = layoutOfRequest(request);
  const { format, signatureAlgorithm, statement } = request;
  const secret = request.challengePassword === undefined ? undefined : 'attributes';
  return {
    row: () => sized(bytes.length, outlineOf(request)),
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
  const template = parseRequestTemplate(bytes, { limits });
  const { types, signatureAlgorithms, subject, keyAlgorithms, extensions } = template;
  return {
    row: () => sized(bytes.length, outlineOf(template)),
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
