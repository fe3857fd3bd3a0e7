import { formatName, type GeneralName, registeredName } from '../certificate/index.js';
import type { AlgorithmIdentifier } from '../der/index.js';
import { toHex } from '../support/bytes.js';
import { escapeText } from '../support/text.js';
import { colonHex } from './text.js';

export const nameText = (name: string): string => name || '(empty)';

/** Such as `serverAuth (1.3.6.1.5.5.7.3.1)`. */
export function oidText(oid: string): string {
  const name = registeredName(oid);
  return name === undefined ? oid : `${name} (${oid})`;
}

export function algorithmText(algorithm: AlgorithmIdentifier): string {
  const { oid, parameters } = algorithm;
  return registeredName(algorithm) ?? (parameters === undefined ? oid : `${oid}, parameters ${toHex(parameters)}`);
}

export function addressText(bytes: Uint8Array): string {
  if (bytes.length === 4) return bytes.join('.');
  if (bytes.length !== 16) return colonHex(bytes);
  // URL writes the canonical form of RFC 5952.
  return new URL(`http://[${toHex(bytes).replace(/....(?!$)/g, '$&:')}]`).hostname.slice(1, -1);
}

/** In a name constraint, a mask follows the address. */
function ipText(bytes: Uint8Array): string {
  if (bytes.length !== 8 && bytes.length !== 32) return addressText(bytes);
  const [address, mask] = [bytes.subarray(0, bytes.length / 2), bytes.subarray(bytes.length / 2)];
  const bits = [...mask].map((byte) => byte.toString(2).padStart(8, '0')).join('');
  return `${addressText(address)}/${/^(1*)0*$/.exec(bits)?.[1]?.length ?? addressText(mask)}`;
}

function unescaped({ type, value }: GeneralName): string {
  switch (type) {
    case 'dNSName':
      return `dns:${value}`;
    case 'uniformResourceIdentifier':
      return `uri:${value}`;
    case 'rfc822Name':
    case 'smtpUtf8Mailbox':
      return `email:${value}`;
    case 'iPAddress':
      return `ip:${ipText(value)}`;
    case 'macAddress':
      return `${value.length === 8 ? 'eui64' : 'mac'}:${colonHex(value).replaceAll(':', '-').toUpperCase()}`;
    case 'hardwareModuleName':
      return `hw:${value.hwType}:${toHex(value.hwSerialNum)}`;
    case 'directoryName':
      return `directoryName:${formatName(value)}`;
    case 'otherName':
      return `otherName:${value.typeId}:${toHex(value.der)}`;
    case 'registeredID':
      return `registeredID:${value}`;
    default:
      return `${type}:${toHex(value)}`;
  }
}

/** An alternative name as text that is safe to print, such as `dns:example.com` or `ip:2001:db8::1`. */
export function formatGeneralName(name: GeneralName): string {
  return escapeText(unescaped(name));
}
