import { type Certificate, toC509, toX509 } from '../../entries/index.js';
import { ifReadable } from '../failure.js';
import { isCa } from './chain.js';

const CONVERSIONS: readonly ((certificate: Certificate) => Certificate)[] = [
  (certificate) => toX509(certificate),
  ...(['draft-17', 'draft-21'] as const).flatMap((revision) =>
    [true, false].map(
      (compressPoint) => (certificate: Certificate) => toC509(certificate, { revision, compressPoint }),
    ),
  ),
];

/** End entities in every other encoding: a device may send the c5t of a certificate whose file here is PEM. */
export function twinsOf(certificates: readonly Certificate[]): Certificate[] {
  return certificates
    .filter((certificate) => !isCa(certificate))
    .flatMap((certificate) => CONVERSIONS.flatMap((convert) => ifReadable(() => convert(certificate)) ?? []));
}
