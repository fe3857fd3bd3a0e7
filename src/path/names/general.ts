import {
  formatName,
  type GeneralName,
  normalizeDnsName,
  normalizeMailbox,
  normalizeUri,
  writeGeneralName,
} from '../../certificate/index.js';
import { toHex, toLatin1 } from '../../support/bytes.js';
import { formatIpAddress, formatMacAddress } from './addresses.js';
import { nameKey } from './distinguished.js';

/** Text that is equal for two general names if they match by RFC 5280 section 7. */
export function generalNameKey(name: GeneralName): string {
  switch (name.type) {
    case 'directoryName':
      return directoryKey(nameKey(name.value));
    case 'dNSName':
      return `dns ${normalizeDnsName(name.value) ?? name.value}`;
    case 'uniformResourceIdentifier':
      return `uri ${normalizeUri(name.value) ?? name.value}`;
    case 'rfc822Name':
    case 'smtpUtf8Mailbox':
      return `email ${normalizeMailbox(name.value) ?? name.value}`;
    default:
      return `der ${toLatin1(writeGeneralName(name))}`;
  }
}

/** The `generalNameKey` of a directory name, from its `nameKey`. */
export function directoryKey(key: string): string {
  return `name ${key}`;
}

/** A name or, with `isSubtree`, the base of a name constraint, for an error message. */
export function describeName(name: GeneralName, isSubtree = false): string {
  switch (name.type) {
    case 'directoryName':
      return formatName(name.value);
    case 'iPAddress':
    case 'macAddress': {
      const { value } = name;
      const parts = isSubtree ? [value.subarray(0, value.length / 2), value.subarray(value.length / 2)] : [value];
      return parts.map(name.type === 'iPAddress' ? formatIpAddress : formatMacAddress).join('/');
    }
    case 'hardwareModuleName':
      return `hardware module ${name.value.hwType} ${toHex(name.value.hwSerialNum)}`;
    case 'otherName':
      return `otherName ${name.value.typeId}`;
    case 'x400Address':
    case 'ediPartyName':
      return name.type;
    default:
      return name.value;
  }
}
