import { isIP } from 'node:net';
import { type GeneralName, type PeerName, parseName } from '../../entries/index.js';
import { listOf, UsageError } from '../failure.js';
import { absoluteUri, DOTTED_OID, hexBytes } from './values.js';

// Names as they are typed: `dns:sensor.example`. One syntax puts a name in a certificate and requires it of a peer.

interface NameForm {
  alternative(value: string): GeneralName;
  required(value: string): PeerName;
}

function checked(value: string, pattern: RegExp, example: string): string {
  if (pattern.test(value)) return value;
  throw new UsageError(`must be in ASCII and look like ${example}`);
}

function ipAddress(text: string): Uint8Array {
  if (isIP(text) === 4) return Uint8Array.from(text.split('.'), Number);
  if (isIP(text) === 0 || text.includes('%')) throw new UsageError('must look like ip:192.0.2.7 or ip:2001:db8::7');
  // URL writes every spelling as hex groups, with at most one run of zeros left out.
  const [head = [], tail = []] = new URL(`http://[${text}]`).hostname
    .slice(1, -1)
    .split('::')
    .map((half) => half.split(':').filter((group) => group !== ''));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  return hexBytes(groups.map((group) => group.padStart(4, '0')).join(''));
}

function hardwareModule(text: string): { hwType: string; hwSerialNum: Uint8Array } {
  const [hwType = '', ...serial] = text.split(':');
  if (!DOTTED_OID.test(hwType) || serial.length === 0) throw new UsageError('must look like hw:OID:SERIAL-IN-HEX');
  return { hwType, hwSerialNum: hexBytes(serial.join('')) };
}

const host = (text: string): string => checked(text, /^(\*\.)?[\w-]+(\.[\w-]+)*$/, 'dns:sensor.example');
const mailbox = (text: string): string => checked(text, /^[!-~]+@[\w.-]+$/, 'email:admin@sensor.example');
const eui64 = (text: string): string => checked(text, /^([\da-f]{2}[:-]?){8}$/i, 'eui64:01-23-45-FF-FE-67-89-AB');

const FORMS: Readonly<Record<string, NameForm>> = {
  dns: { alternative: (text) => ({ type: 'dNSName', value: host(text) }), required: (text) => ({ dns: host(text) }) },
  uri: {
    alternative: (text) => ({ type: 'uniformResourceIdentifier', value: absoluteUri(text) }),
    required: (text) => ({ uri: absoluteUri(text) }),
  },
  email: {
    alternative: (text) => ({ type: 'rfc822Name', value: mailbox(text) }),
    required: (text) => ({ email: mailbox(text) }),
  },
  ip: { alternative: (text) => ({ type: 'iPAddress', value: ipAddress(text) }), required: (ip) => ({ ip }) },
  eui64: {
    alternative: (text) => ({ type: 'macAddress', value: hexBytes(eui64(text)) }),
    required: (text) => ({ eui64: eui64(text) }),
  },
  hw: {
    alternative: (text) => ({ type: 'hardwareModuleName', value: hardwareModule(text) }),
    required: (text) => ({ hardwareModule: hardwareModule(text) }),
  },
  subject: {
    alternative: (text) => ({ type: 'directoryName', value: parseName(text) }),
    required: (subject) => ({ subject }),
  },
};

export const NAME_TYPES = listOf(Object.keys(FORMS).map((type) => `${type}:`));

function split(text: string): [NameForm, string] {
  const [, type = '', value = ''] = /^(\w+):(.+)$/s.exec(text.trim()) ?? [];
  const form = Object.entries(FORMS).find(([known]) => known === type.toLowerCase())?.[1];
  if (form === undefined) throw new UsageError(`must start with ${NAME_TYPES}`);
  return [form, value];
}

/** One name, or several between commas as OpenSSL takes them. */
export function alternativeNames(text: string): GeneralName[] {
  return text.split(new RegExp(`,\\s*(?=(?:${Object.keys(FORMS).join('|')}):)`, 'i')).map((name) => {
    const [form, value] = split(name);
    return form.alternative(value);
  });
}

export function requiredName(text: string): PeerName {
  // `CN=...` can be nothing but a subject.
  const [form, value] = split(/^[\w.]+=/.test(text) ? `subject:${text}` : text);
  // What no certificate could hold is a slip, and is reported as one here.
  form.alternative(value);
  return form.required(value);
}
