export type { AgreementHash } from './agreement.js';
export type { IssuerAndSerialNumber } from './certificate-id.js';
export { toC509Request, toPkcs10 } from './convert.js';
export { createRequest, type RequestOptions } from './create.js';
export type { WithheldExtension } from './grant.js';
export { type Issuance, type IssueFromRequestOptions, issueFromRequest } from './issue.js';
export { layoutOfRequest } from './layout.js';
export { parseRequest, parseRequestTemplate } from './parse.js';
export type { AgreementOptions, StatementOptions } from './prover.js';
export { CertificateRequest, type ProofOfPossession, type RequestAttribute, type RequestFormat } from './request.js';
export type { PossessionStatement } from './statement.js';
export { type AttributeTemplate, type ExtensionTemplate, RequestTemplate } from './template.js';
export { checkRequest } from './template-check.js';
export {
  type AttributeTemplateInit,
  createRequestTemplate,
  type ExtensionTemplateInit,
  type RequestTemplateOptions,
} from './template-create.js';
export { type VerifiedRequest, type VerifyRequestOptions, verifyRequest } from './verify.js';
