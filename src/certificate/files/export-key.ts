import { encodeCbor } from '../../cbor/index.js';
import { assertPrivateKey, type Jwk, type PrivateKey, toCoseKey, toJwk, toPkcs8 } from '../../crypto/index.js';
import { CoseC509Error } from '../../support/errors.js';
import type { Certificate } from '../certificate.js';
import { toC509 } from '../convert.js';
import { checkRevision, DEFAULT_REVISION, type Revision } from '../revision.js';
import { type C509PrivateKeyType, c509PrivateKey } from './c509-private-key.js';
import { coseCertificates, listOfCertificates, pemOf } from './write.js';

/** What `exportPrivateKey` gives for each format. */
export interface ExportedKeys {
  /** PKCS#8 in PEM. */
  pem: string;
  /** PKCS#8. */
  der: Uint8Array;
  jwk: Jwk;
  'cose-key': Uint8Array;
  /** C509PrivateKey. */
  c509: Uint8Array;
  /** C509PEM: the key and its chain. Despite the name it is CBOR. */
  'c509-pem': Uint8Array;
}

/** Options of `exportPrivateKey`. */
export interface ExportKeyOptions<F extends keyof ExportedKeys = keyof ExportedKeys> {
  /** Default `'pem'`. */
  readonly format?: F;
  /** Encrypts the key. Only `'pem'` and `'der'` can be encrypted. */
  readonly passphrase?: string | Uint8Array;
  /** For the C509 formats: 0 holds RFC 5958's octets (default), and 1 a COSE_Key. */
  readonly type?: C509PrivateKeyType;
  /** For the C509 formats. Default: the chain's own, or `'draft-17'`. */
  readonly revision?: Revision;
  /** For `'c509-pem'`: the key's certificate and its issuers. */
  readonly chain?: readonly Certificate[];
}

function c509Key(key: PrivateKey, { type = 0, revision, chain }: ExportKeyOptions): ReturnType<typeof c509PrivateKey> {
  if (type !== 0 && type !== 1) throw new TypeError('type must be 0 or 1');
  return c509PrivateKey(key, type, checkRevision(revision) ?? chain?.[0]?.revision ?? DEFAULT_REVISION);
}

async function c509Pem(key: PrivateKey, options: ExportKeyOptions): Promise<Uint8Array> {
  const { revision } = options;
  const chain = options.chain && listOfCertificates(options.chain).map((member) => toC509(member, { revision }));
  if (chain?.[0]?.publicKey.equals(key.publicKey) === false) {
    throw new CoseC509Error('key-mismatch', "The key is not that of the chain's first certificate");
  }
  const certificates = chain ? coseCertificates(chain, revision) : null;
  return encodeCbor([await c509Key(key, options), certificates]);
}

type Writer<T> = (key: PrivateKey, options: ExportKeyOptions) => Promise<T>;

const WRITERS: { readonly [F in keyof ExportedKeys]: Writer<ExportedKeys[F]> } = {
  pem: async (key, options) =>
    pemOf(options.passphrase === undefined ? 'PRIVATE KEY' : 'ENCRYPTED PRIVATE KEY', await toPkcs8(key, options)),
  der: toPkcs8,
  jwk: async (key) => toJwk(key),
  'cose-key': async (key) => encodeCbor(toCoseKey(key)),
  c509: async (key, options) => encodeCbor(await c509Key(key, options)),
  'c509-pem': c509Pem,
};

/** Writes a key that `generateKey` or `importPrivateKey` gave, in a form that `importPrivateKey` reads. */
export function exportPrivateKey<F extends keyof ExportedKeys = 'pem'>(
  key: PrivateKey,
  options?: ExportKeyOptions<F>,
): Promise<ExportedKeys[F]>;
export async function exportPrivateKey(key: PrivateKey, options: ExportKeyOptions = {}): Promise<unknown> {
  assertPrivateKey(key, 'key');
  const { format = 'pem' } = options;
  if (!Object.hasOwn(WRITERS, format)) throw new TypeError(`format must be one of ${Object.keys(WRITERS).join(', ')}`);
  // Ignoring either would write less than the caller believes.
  if (options.passphrase !== undefined && format !== 'pem' && format !== 'der') {
    throw new TypeError(`passphrase needs format 'pem' or 'der': '${format}' cannot be encrypted`);
  }
  if (options.chain !== undefined && format !== 'c509-pem') throw new TypeError("chain needs format 'c509-pem'");
  return WRITERS[format](key, options);
}
