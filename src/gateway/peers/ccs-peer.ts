import { type CborValue, expectArray, expectBytes, expectUint, isArray } from '../../cbor/index.js';
import { type Ccs, checkCcsUse, findCcs } from '../../edhoc/ccs.js';
import { identitiesOf } from '../../edhoc/credential.js';
import { KCCS, KID, kccsMap, kidMap } from '../../edhoc/messages.js';
import { deviceOfKey } from '../../path/device.js';
import { equalBytes, toLatin1 } from '../../support/bytes.js';
import { CoseC509Error } from '../../support/errors.js';
import { resolveLimits } from '../../support/limits.js';
import { readMoment } from '../../support/time.js';
import { type CcsCoapPeer, ccsPeer } from '../peer.js';
import type { HandshakeOptions } from '../profile.js';
import type { CcsIndex } from '../trusted-ccs.js';
import { type Agreed, checkAgreed, type HeldPeer, type PeerCredential } from './held-peer.js';

export const withdrawn = (): CoseC509Error =>
  new CoseC509Error('peer-unauthorized', "the peer's CCS is no longer among trustedCcs");

/** Asks as the handshake did, since a look-up may answer only one kind of question. The same bytes must come of it. */
async function validate(bytes: Uint8Array, kid: Uint8Array | undefined, options: HandshakeOptions): Promise<CcsPeer> {
  const idCred =
    kid === undefined
      ? { bytes: kccsMap(bytes), header: new Map(), ccs: bytes }
      : { bytes: kidMap(kid), header: new Map([[KID, kid]]), ccs: undefined };
  const found = await findCcs(options.trustedCcs ?? [], idCred, resolveLimits(options.limits));
  const ccs = found.find(({ encoded }) => equalBytes(encoded, bytes));
  if (ccs === undefined) throw withdrawn();
  // The handshake has checked the use that was made of these very bytes.
  checkCcsUse(ccs, ccs.proofs[0] ?? 'signature', readMoment(options.time));
  if (!options.allowOwnIdentity && identitiesOf(options).some(({ key }) => ccs.hasKey(key.publicKey))) {
    throw new CoseC509Error('peer-unauthorized', "the peer's CCS holds our own key");
  }
  return new CcsPeer(ccs, kid);
}

/** In a store it is `[14, CCS as bytes, kid or null, suite, method]`, where a certificate peer is an array of arrays. */
export const isStoredCcs = (stored: CborValue): boolean => isArray(stored) && stored[0] === KCCS;

/** The peer of a record, which is trusted only if it is among the `trustedCcs` of whoever loads it. */
export function storedCcsPeer(stored: CborValue, aead: number): PeerCredential {
  return {
    async validate(options) {
      const [, bytes, kid, suite, method] = expectArray(stored, 'the stored peer', 'store-corrupt');
      const agreed = {
        suite: expectUint(suite, 'the stored suite', 'store-corrupt'),
        method: expectUint(method, 'the stored method', 'store-corrupt'),
      };
      checkAgreed(agreed, aead, options);
      const named = kid === null ? undefined : expectBytes(kid, 'the stored kid', 'store-corrupt').slice();
      return validate(expectBytes(bytes, 'the stored CCS', 'store-corrupt'), named, options);
    },
  };
}

/** A peer with a raw public key. The key is the device, whatever subject or kid its CCS gives it. */
export class CcsPeer implements HeldPeer {
  readonly device: string;
  readonly #ccs: Ccs;
  readonly #kid: Uint8Array | undefined;

  /** `kid` is what the peer named the CCS by, unless it sent it. */
  constructor(ccs: Ccs, kid: Uint8Array | undefined) {
    this.device = deviceOfKey(ccs.publicKey);
    this.#ccs = ccs;
    this.#kid = kid;
  }

  get subject(): string {
    return this.#ccs.subject ?? '';
  }

  get encoded(): string {
    return toLatin1(this.#ccs.encoded);
  }

  get expires(): number {
    return this.#ccs.validity.until;
  }

  isIn(index: CcsIndex): boolean {
    const found = index(this.#kid ? { kid: this.#kid } : { unverifiedCcs: this.#ccs });
    return found.some(({ encoded }) => equalBytes(encoded, this.#ccs.encoded));
  }

  validate(options: HandshakeOptions): Promise<HeldPeer> {
    return validate(this.#ccs.encoded, this.#kid, options);
  }

  encode({ suite, method }: Agreed): CborValue {
    return [KCCS, this.#ccs.encoded, this.#kid ?? null, suite, method];
  }

  view(): CcsCoapPeer {
    return ccsPeer(this.#ccs, this.device);
  }
}
