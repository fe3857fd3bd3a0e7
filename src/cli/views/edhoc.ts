import { type Ccs, type EdhocMessageInfo, inspectEdhocMessage, parseCcs } from '../../entries/edhoc.js';
import { decodeFile, diagnoseCbor, type Limits, outlineOf } from '../../entries/index.js';
import { ifReadable } from '../failure.js';
import { publicKeyJson } from './key.js';
import { row, sized } from './rows.js';
import { hex } from './text.js';
import { diagnoseFields, type View } from './view.js';

const TITLES = {
  message_1: 'EDHOC message_1',
  error: 'EDHOC error message',
  encrypted: 'A byte string, as EDHOC message_2, message_3 and message_4 are. Only their handshake can read them',
} as const;

const PROOFS = ['signature', 'static DH'];

function detailsOf(info: EdhocMessageInfo): object {
  if (info.type === 'encrypted') return {};
  if (info.type === 'error') {
    const { errorCode, diagnostic, suites } = info.error;
    return { errorCode, diagnostic, suites };
  }
  const ead = info.ead.map(({ label, critical, value }) => ({ label, critical, value: value && hex(value) }));
  return { method: info.method, suites: info.suites, connectionId: hex(info.connectionId), ead };
}

function notesOf(info: EdhocMessageInfo): Record<string, string | undefined> {
  if (info.type !== 'message_1') return {};
  const { method, suites, connectionId } = info;
  return {
    METHOD:
      method >= 0 && method <= 3 ? `Initiator: ${PROOFS[method >> 1]}, Responder: ${PROOFS[method & 1]}` : 'unknown',
    SUITES_I: `selects ${suites.at(-1)}`,
    C_I: `the identifier h'${hex(connectionId)}'`,
  };
}

function messageView(info: EdhocMessageInfo, size: number, limits: Limits): View {
  const notes = notesOf(info);
  // A byte string may as well be somebody's key.
  const rows = info.layout.map(({ field, bytes }) => {
    const value = field === 'ciphertext' ? 'not shown' : diagnoseCbor(bytes, { limits });
    return sized(bytes.length, row(`${field}: ${value}${notes[field] ? ` (${notes[field]})` : ''}`));
  });
  return {
    row: () => sized(size, row(TITLES[info.type], rows)),
    json: () => ({ type: info.type, ...detailsOf(info), size }),
    diagnostic: () => [`/ ${TITLES[info.type]} /\n`, diagnoseFields(info.layout, limits, 'ciphertext')],
  };
}

function ccsView({ subject, kid, publicKey, bytes }: Ccs, limits: Limits): View {
  const rows = [subject !== undefined && `Subject: ${subject}`, kid && `kid: ${hex(kid)}`, outlineOf(publicKey)];
  return {
    row: () => sized(bytes.length, row('CCS: a raw public key, which nobody has signed', rows)),
    json: () => ({ subject, kid: kid && hex(kid), publicKey: publicKeyJson(publicKey), size: bytes.length }),
    diagnostic: () => [diagnoseCbor(bytes, { limits })],
  };
}

/** DER, a C509 array, or a type and a serial number: what is wrong with these is better said of a certificate. */
const WRAPPED_CERTIFICATE = /^(?:58|59..)..(?:308[12]|8b0[0-3]|0[0-3](?:4.|5[0-4]))/;

/** A file that holds an EDHOC message or a CCS. */
export function edhocView(file: Uint8Array, limits: Limits): { kind: 'edhoc' | 'ccs'; view: View } | undefined {
  // An error message may have no byte that tells it from text.
  const blocks = ifReadable(() => decodeFile(file, { limits })) ?? [];
  for (const bytes of blocks.length === 1 ? [...blocks, file] : [file]) {
    const ccs = ifReadable(() => parseCcs(bytes, { limits }));
    if (ccs !== undefined) return { kind: 'ccs', view: ccsView(ccs, limits) };
    const info = ifReadable(() => inspectEdhocMessage(bytes, { limits }));
    if (info === undefined || WRAPPED_CERTIFICATE.test(hex(bytes.subarray(0, 5)))) continue;
    return { kind: 'edhoc', view: messageView(info, bytes.length, limits) };
  }
  return undefined;
}
