import {
  canSign,
  curveLength,
  defaultSignatureAlgorithm,
  identifierOf,
  isAgreementCurve,
  type PrivateKey,
  PublicKey,
  SIGNATURE_ALGORITHMS,
  type SignatureAlgorithm,
  sign,
} from '../../crypto/index.js';
import type { AlgorithmIdentifier } from '../../der/index.js';
import { checkFlag } from '../../support/arguments.js';
import { CoseC509Error, unlessRefused } from '../../support/errors.js';
import { assertCertificate, type Certificate } from '../certificate.js';
import type { Issuer } from '../issuing/issue.js';
import { AGREEMENT_ALGORITHMS, type AgreementHash, agreementMac, type DhSigStatic } from './agreement.js';
import { type Attribute, typedAttribute } from './attributes.js';
import { idOf } from './certificate-id.js';
import { allows } from './template-check.js';
import { holderOf } from './verify.js';

/** A proof by key agreement with the CA (RFC 6955), for a key that cannot or should not sign. */
export interface AgreementOptions {
  /** The CA's certificate for a key agreement key on the same curve. Only that key's holder can check the proof. */
  readonly recipient: Certificate;
  /** Default: the hash that matches the curve's size. */
  readonly hash?: AgreementHash;
  /** Whether the proof names the recipient's certificate. Default `true`. */
  readonly identify?: boolean;
}

/** A statement signed with a key that the subject already has a certificate for (RFC 9883). An identity will do. */
export interface StatementOptions extends Issuer {
  /** Whether the request carries that certificate. Default `true`. */
  readonly includeCertificate?: boolean;
}

/** Who proves possession of the key, and how. */
export interface ProofOptions {
  /** The key to certify. With `statement`, its public half is enough. */
  readonly key: PrivateKey | PublicKey;
  /** The signature algorithm. Default: that of the key that signs, or else one that the template allows. */
  readonly algorithm?: SignatureAlgorithm;
  readonly agreement?: AgreementOptions;
  readonly statement?: StatementOptions;
}

export interface Prover {
  readonly algorithm: AlgorithmIdentifier;
  readonly attributes: readonly Attribute[];
  /** A signature has r and s side by side. */
  prove(tbs: Uint8Array, native: boolean): Promise<Uint8Array | DhSigStatic>;
}

type Choices = readonly AlgorithmIdentifier[] | undefined;

function signatureProver(key: PrivateKey, named: SignatureAlgorithm | undefined, choices: Choices): Prover {
  const usual = named ?? defaultSignatureAlgorithm(key);
  const isAllowed = (name: SignatureAlgorithm) =>
    unlessRefused(() => allows(choices, identifierOf(name, key.publicKey)));
  const algorithm = named ?? [usual, ...SIGNATURE_ALGORITHMS].find(isAllowed) ?? usual;
  return {
    algorithm: identifierOf(algorithm, key.publicKey),
    attributes: [],
    prove: (tbs) => sign(key, algorithm, tbs),
  };
}

function agreementProver(own: PrivateKey, options: AgreementOptions, choices: Choices): Prover {
  const recipient = options?.recipient;
  assertCertificate(recipient, 'agreement.recipient');
  const identify = checkFlag(options.identify, 'agreement.identify', true);
  const { type } = own.publicKey;
  const size = isAgreementCurve(type) ? curveLength(type) : 0;
  const usual = size <= 32 ? 'SHA-256' : size <= 48 ? 'SHA-384' : 'SHA-512';
  const allowed = [...AGREEMENT_ALGORITHMS].filter(([, known]) => allows(choices, known)).map(([name]) => name);
  const hash = options.hash ?? (allowed.includes(usual) ? usual : (allowed[0] ?? usual));
  const algorithm = AGREEMENT_ALGORITHMS.get(hash);
  if (algorithm === undefined) throw new TypeError("agreement.hash must be 'SHA-256', 'SHA-384' or 'SHA-512'");
  const prove = async (tbs: Uint8Array, native: boolean): Promise<DhSigStatic> => ({
    recipient: identify ? idOf(recipient) : undefined,
    hashValue: await agreementMac({ hash, own, peer: recipient.publicKey, recipient, native }, tbs),
  });
  return { algorithm, attributes: [], prove };
}

function statementProver(options: StatementOptions, named: SignatureAlgorithm | undefined, choices: Choices): Prover {
  const signer = holderOf(options, 'statement');
  const certificate = checkFlag(options.includeCertificate, 'statement.includeCertificate', true) ? signer : undefined;
  const attribute = typedAttribute('privateKeyPossessionStatement', { ...idOf(signer), certificate });
  return { ...signatureProver(options.key, named, choices), attributes: [attribute] };
}

/** `choices` are a template's signature algorithms. */
export function proverFor({ key, algorithm, agreement, statement }: ProofOptions, choices: Choices): Prover {
  if (agreement !== undefined && (statement !== undefined || algorithm !== undefined)) {
    throw new TypeError('agreement takes the place of a signature, so it excludes statement and algorithm');
  }
  if (statement !== undefined) return statementProver(statement, algorithm, choices);
  if (key instanceof PublicKey) throw new TypeError('key must be a private key, unless statement is given');
  if (agreement !== undefined) return agreementProver(key, agreement, choices);
  const { type } = key.publicKey;
  if (canSign(type)) return signatureProver(key, algorithm, choices);
  throw new CoseC509Error('key-mismatch', `An ${type} key cannot sign its request: it needs agreement or statement`);
}
