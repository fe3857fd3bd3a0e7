import { encodeSequence } from '../../../src/cbor/index.js';
import {
  decodeC509Name,
  decodeTlsCertificateMessage,
  encodeC509Name,
  encodeTlsCertificateMessage,
} from '../../../src/certificate/tls.js';
import { formatName, parseCertificate, toC509 } from '../../../src/entries/index.js';
import { legacyToX509, parseLegacyCertificate } from '../../../src/entries/legacy.js';
import { A1_ISSUER_KEY, A1_NATIVE, A1_REENCODED } from '../../helpers/appendix-a.js';
import { hex, utf8 } from '../../helpers/bytes.js';
import { readLazyFields } from './certificates.js';
import { NAMES } from './material.js';
import { attempt, checkBytes, checkPrintable, insist, isSampled } from './oracles.js';

export function legacy() {
  const [serial, signature, mac] = [hex('01'), new Uint8Array(64).fill(1), hex('0123456789ab')];
  const oid = { tag: 111, value: hex('2a03') };
  const rdn = new Map([
    [1, utf8('SE')],
    [-6, utf8('a')],
  ]);
  const time = 721_699_200;
  const early = (extensions) => [serial, 0, [rdn, 'CA'], time, time, mac, 0, A1_ISSUER_KEY, extensions];
  const later = (extensions) => [serial, [[-4, 'SE', 1, 'CA']], 0, null, mac, 1, A1_ISSUER_KEY, extensions, 6];
  const names = [-1, [oid, mac], 0, [oid, hex('0500')], 2, 'a', 4, 'b', 7, hex('7f000001'), 8, oid];
  const bodies = [
    early(5),
    early([-3, 16, 21, 1, 'a']),
    later(1),
    later([-1, 0, 3, [1, oid], 4, names]),
    later([5, [mac, 'a', serial], 6, mac, 8, 'u:1', 9, [1, 'u:2'], 250, hex('020101'), oid, true, hex('0500')]),
  ];
  return {
    seeds: [0, 1].flatMap((type) => bodies.map((body) => encodeSequence([type, ...body, signature]))),
    run(input) {
      // Where compress-02 has its signature algorithm, compress-2021 has a name.
      const format = input[3] < 0x40 ? 'compress-02' : 'compress-2021';
      const certificate = parseLegacyCertificate(input, { format });
      readLazyFields(certificate);
      if (isSampled(input)) attempt(() => toC509(legacyToX509(certificate)));
    },
  };
}

export function tls() {
  const [native, reencoded] = [A1_NATIVE, A1_REENCODED].map((bytes) => parseCertificate(bytes));
  const options = { oid: '1.2.3' };
  const extensions = [5, 18].map((type) => ({ type, data: hex('0102') }));
  return {
    seeds: [
      encodeTlsCertificateMessage([{ certificate: native, extensions }], { context: hex('07') }),
      encodeTlsCertificateMessage([]),
      encodeTlsCertificateMessage([native, reencoded], { version: '1.2', revision: 'draft-21' }),
      ...NAMES.slice(0, 4).map((name) => encodeC509Name(name, options)),
    ],
    run(input) {
      if (input[0] === 0x30) return checkPrintable(formatName(decodeC509Name(input, options) ?? []), 'a c509Name');
      const version = attempt(() => decodeTlsCertificateMessage(input)) ? '1.3' : '1.2';
      const { context, entries } = decodeTlsCertificateMessage(input, { version });
      const written = insist('a message can be written', () =>
        encodeTlsCertificateMessage(entries, { context, version }),
      );
      checkBytes(written, input, 'a Certificate message is written as it was read');
    },
  };
}
