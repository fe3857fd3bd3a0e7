import { type CborValue, isArray, isInteger } from '../../cbor/index.js';
import { type AlgorithmIdentifier, constructed, der, encodeOid } from '../../der/index.js';
import { equalBytes, noBytes } from '../../support/bytes.js';
import { unlessRefused } from '../../support/errors.js';
import { derElementOf, oidOf, tupleOf } from '../cbor-shapes.js';
import { notConvertible } from '../failures.js';
import type { Revision } from '../revision.js';
import { codeIn, type Entry, Registry, unregisteredCode, unregisteredId } from './registry.js';

interface AlgorithmEntry extends Entry {
  readonly parameters?: Uint8Array;
  /** The signature is a pair (r, s), which C509 writes side by side (3.2.2). */
  readonly pair?: true;
}

/** A registry whose codes stand for an OID together with its parameters. */
class AlgorithmRegistry extends Registry<AlgorithmEntry> {
  entryOf({ oid, parameters }: AlgorithmIdentifier): AlgorithmEntry | undefined {
    return this.entries.find(
      (entry) => entry.oid === oid && equalBytes(entry.parameters ?? noBytes(), parameters ?? noBytes()),
    );
  }

  /** Reads `int / ~oid / [ ~oid, bytes ]`. */
  identifierFromCbor(value: CborValue, what: string): AlgorithmIdentifier {
    if (isInteger(value)) {
      const entry = this.byCode(value);
      return { oid: entry?.oid ?? unregisteredId(value), parameters: entry?.parameters?.slice() };
    }
    if (!isArray(value)) return { oid: oidOf(value, what), parameters: undefined };
    const [oid, parameters] = tupleOf(value, what, 2);
    return { oid: oidOf(oid, what), parameters: derElementOf(parameters, `${what} parameters`) };
  }

  identifierToCbor(identifier: AlgorithmIdentifier, revision: Revision): CborValue {
    const code = codeIn(this.entryOf(identifier), revision) ?? unregisteredCode(identifier.oid);
    if (code !== undefined) return code;
    const oid = encodeOid(identifier.oid);
    const { parameters } = identifier;
    if (parameters === undefined) return oid;
    const what = `the parameters of ${identifier.oid}`;
    return [oid, unlessRefused(() => derElementOf(parameters, what)) ?? notConvertible(what, 'they are not DER')];
  }
}

export const RSA_ENCRYPTION = '1.2.840.113549.1.1.1';
export const EC_PUBLIC_KEY = '1.2.840.10045.2.1';

const NULL = der.nullValue();

/** RSASSA-PSS with one SHA-2 hash for the message and MGF1, and a salt of its length (RFC 4055 3.1). */
function pss(hashArc: number, saltLength: number): AlgorithmIdentifier {
  const hash = der.algorithm({ oid: `2.16.840.1.101.3.4.2.${hashArc}`, parameters: NULL });
  const fields = [hash, der.algorithm({ oid: '1.2.840.113549.1.1.8', parameters: hash }), der.integer(saltLength)];
  const parameters = der.sequence(fields.map((field, n) => der.element(constructed(n), [field])));
  return { oid: '1.2.840.113549.1.1.10', parameters };
}

const namedCurve = (oid: string): AlgorithmIdentifier => ({ oid: EC_PUBLIC_KEY, parameters: der.oid(oid) });

/** C509 Signature Algorithms (9.13). */
export const SIGNATURE_ALGORITHMS: AlgorithmRegistry = new AlgorithmRegistry([
  { code: -256, oid: '1.2.840.113549.1.1.5', parameters: NULL, name: 'RSASSA-PKCS1-v1_5 with SHA-1' },
  { code: -255, oid: '1.2.840.10045.4.1', pair: true, name: 'ECDSA with SHA-1' },
  { code: 0, oid: '1.2.840.10045.4.3.2', pair: true, name: 'ECDSA with SHA-256' },
  { code: 1, oid: '1.2.840.10045.4.3.3', pair: true, name: 'ECDSA with SHA-384' },
  { code: 2, oid: '1.2.840.10045.4.3.4', pair: true, name: 'ECDSA with SHA-512' },
  { code: 3, oid: '1.3.6.1.5.5.7.6.32', pair: true, name: 'ECDSA with SHAKE128' },
  { code: 4, oid: '1.3.6.1.5.5.7.6.33', pair: true, name: 'ECDSA with SHAKE256' },
  { code: 5, oid: '1.3.6.1.5.5.7.6.36', name: 'Unsigned' },
  { code: 12, oid: '1.3.101.112', name: 'Ed25519' },
  { code: 13, oid: '1.3.101.113', name: 'Ed448' },
  { code: 14, oid: '1.3.6.1.5.5.7.6.26', name: 'PoP with SHA-256 and HMAC-SHA256' },
  { code: 15, oid: '1.3.6.1.5.5.7.6.27', name: 'PoP with SHA-384 and HMAC-SHA384' },
  { code: 16, oid: '1.3.6.1.5.5.7.6.28', name: 'PoP with SHA-512 and HMAC-SHA512' },
  { code: 23, oid: '1.2.840.113549.1.1.11', parameters: NULL, name: 'RSASSA-PKCS1-v1_5 with SHA-256' },
  { code: 24, oid: '1.2.840.113549.1.1.12', parameters: NULL, name: 'RSASSA-PKCS1-v1_5 with SHA-384' },
  { code: 25, oid: '1.2.840.113549.1.1.13', parameters: NULL, name: 'RSASSA-PKCS1-v1_5 with SHA-512' },
  { code: 26, ...pss(1, 32), name: 'RSASSA-PSS with SHA-256' },
  { code: 27, ...pss(2, 48), name: 'RSASSA-PSS with SHA-384' },
  { code: 28, ...pss(3, 64), name: 'RSASSA-PSS with SHA-512' },
  { code: 29, oid: '1.3.6.1.5.5.7.6.30', name: 'RSASSA-PSS with SHAKE128' },
  { code: 30, oid: '1.3.6.1.5.5.7.6.31', name: 'RSASSA-PSS with SHAKE256' },
  { code: { 'draft-17': 45, 'draft-21': 8 }, oid: '1.2.156.10197.1.501', pair: true, name: 'SM2 with SM3' },
  // No revision has a code for this one, but 3.2.2 speaks of all ECDSA signatures.
  { code: {}, oid: '1.2.840.10045.4.3.1', pair: true, name: 'ECDSA with SHA-224' },
]);

/** C509 Public Key Algorithms (9.14). */
export const PUBLIC_KEY_ALGORITHMS: AlgorithmRegistry = new AlgorithmRegistry([
  { code: 0, oid: RSA_ENCRYPTION, parameters: NULL, name: 'RSA' },
  { code: 1, ...namedCurve('1.2.840.10045.3.1.7'), name: 'P-256' },
  { code: 2, ...namedCurve('1.3.132.0.34'), name: 'P-384' },
  { code: 3, ...namedCurve('1.3.132.0.35'), name: 'P-521' },
  { code: 8, oid: '1.3.101.110', name: 'X25519' },
  { code: 9, oid: '1.3.101.111', name: 'X448' },
  { code: 12, oid: '1.3.101.112', name: 'Ed25519' },
  { code: 13, oid: '1.3.101.113', name: 'Ed448' },
  { code: 24, ...namedCurve('1.3.36.3.3.2.8.1.1.7'), name: 'brainpoolP256r1' },
  { code: 25, ...namedCurve('1.3.36.3.3.2.8.1.1.11'), name: 'brainpoolP384r1' },
  { code: 26, ...namedCurve('1.3.36.3.3.2.8.1.1.13'), name: 'brainpoolP512r1' },
  { code: 27, ...namedCurve('1.2.250.1.223.101.256.1'), name: 'FRP256v1' },
  { code: { 'draft-17': 28, 'draft-21': 6 }, ...namedCurve('1.2.156.10197.1.301'), name: 'sm2p256v1' },
]);
