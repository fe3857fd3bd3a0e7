import type { Certificate } from '../certificate/index.js';
import { assertPrivateKey, type PrivateKey, type PublicKey } from '../crypto/index.js';
import { assertObject } from '../support/arguments.js';
import { CoseC509Error } from '../support/errors.js';
import { quote } from '../support/text.js';
import { type Chain, checkChain } from './chain.js';
import type { SendForm } from './parameters.js';

/** A certificate, its issuers, and how headers name them. */
export interface PublicIdentity {
  /** The end entity first, then its issuers below the root. The end entity's format picks c5* or x5*. */
  readonly chain: readonly Certificate[];
  /** What travels: `'chain'` (default), `'bag'`, `'thumbprint'`, `'uri'` (with the thumbprint) or `'kid'`. */
  readonly send?: SendForm;
  /** Where the chain is served. Used by `send: 'uri'`. */
  readonly uri?: string;
  /** The key in the peer's dictionary. Used by `send: 'kid'`. */
  readonly kid?: Uint8Array;
}

/** Who signs, decrypts or runs EDHOC. */
export interface Identity extends PublicIdentity {
  /** The private key of the first certificate of `chain`. */
  readonly key: PrivateKey;
}

/** Pairs found equal. Comparing a compressed point with a full one costs as much as a signature. */
const certifiedKeys = new WeakMap<PublicKey, PublicKey>();

/** Checks that an identity's key is its certificate's, and gives its chain. */
export function checkIdentity(identity: Identity, name = 'identity'): Chain {
  assertObject(identity, name);
  const chain = checkChain(identity.chain, `${name}.chain`);
  assertPrivateKey(identity.key, `${name}.key`);
  const { publicKey } = identity.key;
  const certified = chain[0].publicKey;
  if (certifiedKeys.get(certified) === publicKey) return chain;
  if (!certified.equals(publicKey)) {
    const subject = quote(chain[0].subject);
    throw new CoseC509Error('key-mismatch', `The private key is not that of the chain's first certificate, ${subject}`);
  }
  certifiedKeys.set(certified, publicKey);
  return chain;
}
