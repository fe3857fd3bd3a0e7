import { cbc, ctr } from '@noble/ciphers/aes.js';
import { concatBytes, equalBytes, fromBigInt, noBytes } from '../../support/bytes.js';

const BLOCK = 16;

const padding = (length: number): Uint8Array => new Uint8Array((BLOCK - (length % BLOCK)) % BLOCK);

function encodeAadLength(length: number): Uint8Array {
  if (length === 0) return noBytes();
  if (length < 0xff00) return fromBigInt(BigInt(length), 2);
  if (length < 2 ** 32) return concatBytes([Uint8Array.of(0xff, 0xfe), fromBigInt(BigInt(length), 4)]);
  return concatBytes([Uint8Array.of(0xff, 0xff), fromBigInt(BigInt(length), 8)]);
}

/** AES-CCM (RFC 3610), which neither noble nor WebCrypto has, in the shape of noble's AEADs. */
export function ccm(
  key: Uint8Array,
  nonce: Uint8Array,
  aad: Uint8Array,
  tagLength: number,
): Record<'encrypt' | 'decrypt', (data: Uint8Array) => Uint8Array> {
  const lengthSize = BLOCK - 1 - nonce.length;
  const firstBlock = (flags: number, count: number): Uint8Array =>
    concatBytes([Uint8Array.of(flags | (lengthSize - 1)), nonce, fromBigInt(BigInt(count), lengthSize)]);

  // Section 2.2: the last block of CBC with a zero IV.
  function authenticate(plaintext: Uint8Array): Uint8Array {
    const flags = (aad.length > 0 ? 0x40 : 0) | (((tagLength - 2) / 2) << 3);
    const aadLength = encodeAadLength(aad.length);
    const blocks = concatBytes([
      firstBlock(flags, plaintext.length),
      aadLength,
      aad,
      padding(aadLength.length + aad.length),
      plaintext,
      padding(plaintext.length),
    ]);
    const chained = cbc(key, new Uint8Array(BLOCK), { disablePadding: true }).encrypt(blocks);
    return chained.subarray(-BLOCK).subarray(0, tagLength);
  }

  // Section 2.3: counter 0 masks the tag, and the message starts at counter 1.
  const mask = (counter: number, data: Uint8Array): Uint8Array => ctr(key, firstBlock(0, counter)).encrypt(data);

  return {
    encrypt: (plaintext) => concatBytes([mask(1, plaintext), mask(0, authenticate(plaintext))]),
    decrypt(ciphertext) {
      const plaintext = mask(1, ciphertext.subarray(0, -tagLength));
      if (equalBytes(mask(0, authenticate(plaintext)), ciphertext.subarray(-tagLength))) return plaintext;
      plaintext.fill(0);
      throw new Error('wrong CCM tag');
    },
  };
}
