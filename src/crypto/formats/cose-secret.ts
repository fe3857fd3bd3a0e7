/**
 * Whether a COSE_Key is a private one, without reading it. priv is label -2 in an AKP key (kty 7). d is -4 in an EC2 or
 * OKP key, and -3 in an RSA key, which has a -4 too if it is private.
 */
export function isPrivateCoseKey(key: ReadonlyMap<unknown, unknown>): boolean {
  return key.has(key.get(1) === 7 ? -2 : -4);
}
