import { assertExportable } from './formats/parameters.js';
import { encryptPkcs8, passphraseBytes } from './formats/pbes2.js';
import { encodePkcs8 } from './formats/pkcs8.js';
import { assertPrivateKey, LocalKey, type PrivateKey } from './private-key.js';

/** The key as DER PKCS#8, encrypted if there is a passphrase. */
export async function toPkcs8(
  key: PrivateKey,
  options: { readonly passphrase?: string | Uint8Array } = {},
): Promise<Uint8Array> {
  assertPrivateKey(key, 'key');
  assertExportable(key);
  const passphrase = options.passphrase === undefined ? undefined : passphraseBytes(options.passphrase);
  // An unset variable must not pass for protection.
  if (passphrase?.length === 0) throw new TypeError('passphrase must not be empty');
  const plaintext = encodePkcs8(LocalKey.reveal(key).material, key.publicKey.algorithm, key.publicKey.encoded);
  if (passphrase === undefined) return plaintext;
  try {
    return await encryptPkcs8(plaintext, passphrase);
  } finally {
    plaintext.fill(0);
  }
}
