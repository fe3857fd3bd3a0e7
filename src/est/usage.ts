import type { Certificate, DeviceUsage } from '../certificate/index.js';
import type { CertificateRequest } from '../certificate/request/index.js';
import { canSign, isAgreementCurve, type PublicKey } from '../crypto/index.js';

export const KEY_USAGE_FOR = { signing: 'digitalSignature', 'key-agreement': 'keyAgreement' } as const;

export const suits = ({ type }: PublicKey, usage: DeviceUsage): boolean =>
  usage === 'signing' ? canSign(type) : isAgreementCurve(type);

/** Which of its two uses a device's key has or asks for, if the keyUsage names one. */
export function usageOf(holder: Certificate | CertificateRequest): DeviceUsage | undefined {
  const usages = holder.extension('keyUsage') ?? [];
  if (usages.includes('digitalSignature')) return 'signing';
  return usages.includes('keyAgreement') ? 'key-agreement' : undefined;
}
