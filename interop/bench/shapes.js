// The costliest inputs that we know of within the limits. Each shape makes an input of about `size` bytes.

import {
  CoseC509Error,
  createTrustStore,
  defaultLimits,
  diagnoseCbor,
  importPrivateKey,
  inspectMessage,
  parseCertificate,
  parseCertificates,
  parseCrls,
  parseName,
  parseRequest,
  toC509,
  toX509,
  validatePath,
  verifySign1,
} from 'cose-c509';
import { decodeDatagram } from '../../dist/coap/udp/datagram.js';
import { parseEdhocResources } from '../../dist/gateway/discovery/discovery.js';
import { joinFields } from '../../dist/oscore/fields.js';
import { CoseC509Error as ModuleError } from '../../dist/support/errors.js';
import { cborHead } from '../../test/fuzz/engine/structure.js';
import {
  array,
  bstr,
  c509With,
  crlWith,
  der,
  extension,
  issue,
  join,
  numbered,
  repeat,
  sign1With,
  TIME,
  unique,
  x509With,
} from '../../test/fuzz/limits/builders.js';
import { A1_DER } from '../../test/helpers/appendix-a.js';

const root = await issue('CN=root');
const trust = createTrustStore({ anchors: root.chain });
const text = (unit, size) => repeat(Buffer.from(unit), size / Buffer.byteLength(unit));

export async function attempt(step) {
  try {
    return await step();
  } catch (error) {
    // The single modules in dist/ have classes of their own, apart from those that Node loads for the package.
    if (!(error instanceof CoseC509Error || error instanceof ModuleError)) throw error;
  }
}

/** All that is done with a stranger's certificate: read it, convert it, and look for its path. */
async function examine(bytes) {
  const certificate = parseCertificate(bytes);
  certificate.toJSON();
  for (const each of certificate.extensions) void each.value;
  await attempt(() =>
    certificate.format === 'x509' ? toC509(certificate, { revision: 'draft-21' }) : toX509(certificate),
  );
  await validatePath(certificate, { trust });
}

const attribute = (value) => der(0x30, '0603550403', value);
const named = (value) => x509With({ issuer: der(0x30, der(0x31, attribute(value))) });
const withExtension = (oid, value) => x509With({ extensions: der(0xa3, der(0x30, extension(oid, value))) });

/** A certificate whose path reaches the checks of its names. */
async function constrained(type, value) {
  const excluded = [{ base: { type, value: 'example.com' } }];
  const ca = await issue('CN=CA', root, {
    profile: 'intermediate',
    extensions: [{ name: 'nameConstraints', value: { excluded } }],
  });
  const leaf = await issue('CN=leaf', ca, { extensions: [{ name: 'subjectAltName', value: [{ type, value }] }] });
  return [leaf.chain[0].bytes, ca.chain];
}

const headerMap = (size) =>
  join(
    cborHead(5, Math.floor(size / 12)),
    numbered(size / 12, (n) => join('63', unique(n), bstr(repeat('00', 7)))),
  );
const pem = (body) =>
  join(Buffer.from('-----BEGIN CERTIFICATE-----\n'), body, Buffer.from('\n-----END CERTIFICATE-----'));

/** `usual` and `largest` are sizes in bytes. `held` is how many results of a tenth of the largest stay alive. */
export const groups = {
  Certificates: {
    usual: 1000,
    largest: defaultLimits.certificateBytes - 2000,
    run: examine,
    shapes: {
      'a long serial number': (size) => c509With({ certificateSerialNumber: bstr(repeat('7f', size)) }),
      'many RDNs': (size) => x509With({ issuer: der(0x30, repeat(der(0x31, attribute('0c0161')), size / 12)) }),
      'one wide RDN': (size) =>
        x509With({
          issuer: der(
            0x30,
            der(
              0x31,
              numbered(size / 12, (n) => attribute(der(0x0c, unique(n)))),
            ),
          ),
        }),
      'a name of controls': (size) => named(der(0x0c, repeat('01', size))),
      'a name of spaces': (size) => named(der(0x0c, repeat('20', size), 'c3a9')),
      'a name of combining marks': (size) => named(der(0x0c, repeat('cc81cca3', size / 4))),
      'a name that NFKC expands': (size) => named(der(0x0c, text('\ufdfa', size))),
      'a UniversalString': (size) => named(der(0x1c, repeat('00000061', size / 4))),
      'a name that is nearly hex': (size) => named(der(0x0c, repeat('61', size), '2121')),
      'an OID of many arcs': (size) => withExtension(repeat('01', size), '0500'),
      'OIDs of long arcs': (size) =>
        withExtension('551d25', der(0x30, repeat(der(0x06, repeat(join(repeat('ff', 31), '7f'), 30)), size / 964))),
      'many extensions': (size) =>
        x509With({
          extensions: der(
            0xa3,
            der(
              0x30,
              numbered(size / 9, (n) => extension(unique(n), '')),
            ),
          ),
        }),
      'many alternative names': (size) => withExtension('551d11', der(0x30, repeat('820161', size / 3))),
      'many policies': (size) =>
        withExtension(
          '551d20',
          der(
            0x30,
            numbered(size / 7, (n) => der(0x30, der(0x06, unique(n)))),
          ),
        ),
      'a long keyUsage': (size) => withExtension('551d0f', der(0x03, '00', repeat('ff', size))),
      'many IP prefixes': (size) =>
        withExtension(
          '2b06010505070107',
          der(
            0x30,
            der(
              0x30,
              '04020001',
              der(
                0x30,
                numbered(size / 6, (n) => der(0x03, '00', unique(n))),
              ),
            ),
          ),
        ),
      'C509 with many attributes': (size) =>
        c509With({ issuer: array(2 * Math.floor(size / 6), repeat('016461626364', size / 6)) }),
      'C509 with many extensions': (size) =>
        c509With({ extensions: array(2 * Math.floor(size / 6), repeat('014401020304', size / 6)) }),
      'C509 with a long signature': (size) => c509With({ issuerSignatureValue: bstr(repeat('7f7f', size / 2)) }),
    },
  },
  'Names under constraints': {
    usual: 1000,
    largest: defaultLimits.certificateBytes - 2000,
    run: ([leaf, intermediates]) =>
      validatePath(parseCertificate(leaf), { trust: createTrustStore({ anchors: root.chain }), intermediates }),
    shapes: {
      'a host of many labels': (size) => constrained('dNSName', `${text('1.', size)}x`),
      'a quoted mailbox': (size) => constrained('rfc822Name', `"${text('\\@', size)}@x`),
      'a URI with a long authority': (size) => constrained('uniformResourceIdentifier', `a://${text('1:', size)}x@@`),
    },
  },
  Requests: {
    usual: 1000,
    largest: defaultLimits.certificateBytes - 2000,
    run: (bytes) => parseRequest(bytes).attributes,
    shapes: {
      'many attributes': (size) =>
        join(
          '0200 6161 01',
          bstr(root.key.publicKey.bytes),
          array(
            2 * Math.floor(size / 9),
            numbered(size / 9, (n) => join(bstr(unique(n)), bstr('31020500'))),
          ),
          bstr(repeat('01', 64)),
        ),
    },
  },
  'Names as text': {
    usual: 100,
    largest: defaultLimits.certificateBytes,
    run: (bytes) => parseName(bytes.toString()),
    shapes: {
      'many parts': (size) => text('CN=a+', size).subarray(0, -1),
      'inner spaces': (size) => Buffer.from(`CN=a${text(' ', size)}b`),
      escapes: (size) => Buffer.from(`CN=${text('\\41', size)}`),
    },
  },
  Files: {
    usual: 5000,
    largest: defaultLimits.fileBytes - 100,
    run: parseCertificates,
    shapes: {
      'one PEM block': (size) => pem(text(`${'A'.repeat(64)}\n`, size)),
      'PEM with a space after each letter': (size) => pem(text('A ', size)),
      dashes: (size) => text('-', size),
      'unfinished BEGIN lines': (size) => text('-----BEGIN A', size),
      'hex with separators': (size) => text('30:', size),
      'padded base64 pieces': (size) => text('AA==', size),
      'escaped line ends': (size) => text('A\\n', size),
      'escaped slashes': (size) => text('\\/', size),
      base64url: (size) => text('_', size),
      'zero bytes in text': (size) => join(text('A', 64), text('A\0', size - 64)),
      'empty arrays': (size) => repeat('80', size),
      'nested arrays around messages': (size) =>
        repeat(join('81818181 d2', array(3000, repeat('80', 3000))), size / 3008),
      'nested BER': (size) =>
        join('3080 06092a864886f70d010702', repeat('a080', 15), repeat('0500', size / 2 - 50), repeat('0000', 16)),
    },
  },
  Keys: {
    usual: 1000,
    largest: defaultLimits.fileBytes - 100,
    run: importPrivateKey,
    shapes: {
      'nested JSON': (size) => Buffer.from(`{"d":${text('[', size / 2)}${text(']', size / 2)}}`),
      'JSON of many objects': (size) => Buffer.from(`{"kty":"EC","d":[${text('{},', size)}0]}`),
      'a long OID': (size) => der(0x30, '020100', der(0x30, der(0x06, repeat('01', size))), '0400'),
      'a long RSA exponent': (size) =>
        der(
          0x30,
          '020100',
          der(0x02, repeat('7f', 256)),
          '0203010001',
          der(0x02, repeat('7f', size - 500)),
          repeat('020103', 5),
        ),
    },
  },
  CRLs: {
    usual: 100_000,
    largest: defaultLimits.crlBytes - 1000,
    run: (bytes) => createTrustStore({ anchors: root.chain, crls: parseCrls(bytes) }),
    shapes: {
      'many entries': (size) => {
        const entries = repeat(der(0x30, '020440000000', TIME), size / 23);
        for (let at = 0; at < entries.length; at += 23) entries.writeUInt32BE(0x40000000 + at, at + 4);
        return crlWith(entries);
      },
      'one serial number, repeated': (size) => crlWith(repeat(der(0x30, '020101', TIME), size / 20)),
      'long serial numbers': (size) =>
        crlWith(numbered(size / 4030, (n) => der(0x30, der(0x02, repeat('7f', 4000), unique(n)), TIME))),
      'a long CRL number': (size) =>
        crlWith(der(0x30, '020101', TIME), der(0xa0, der(0x30, extension('551d14', der(0x02, repeat('7f', size)))))),
      'many extensions': (size) =>
        crlWith(der(0x30, '020101', TIME), der(0xa0, der(0x30, repeat(extension('2a', ''), size / 7)))),
    },
  },
  'COSE messages': {
    usual: 1000,
    largest: 590_000,
    async run(bytes) {
      inspectMessage(bytes);
      await verifySign1(bytes, { trust });
    },
    shapes: {
      'many parameters': (size) => sign1With(headerMap(size), 'a0'),
      'a long crit': (size) =>
        sign1With(join('a3 0126 6661616161616100 02', array(size / 7, repeat('66616161616161', size / 7)))),
      'maps as keys of maps': (size) =>
        sign1With(join(repeat('a2', 30), bstr(repeat('00', size)), repeat('000100', 30))),
      'nested tags': (size) =>
        sign1With(join('a2 0126 1863', repeat('c1', 28), array(size / 7, repeat('66616161616161', size / 7)))),
      'a bag of large certificates': (size) => {
        const large = (n) =>
          bstr(
            x509With({
              serialNumber: der(0x02, unique(n)),
              issuer: der(0x30, repeat(der(0x31, attribute('0c0161')), size / 40)),
            }),
          );
        return sign1With(join('a2 0126 1820', array(4, large(0), large(1), large(2), bstr(A1_DER))));
      },
    },
  },
  'Diagnostic notation': {
    usual: 1000,
    largest: defaultLimits.fileBytes,
    run: diagnoseCbor,
    shapes: { 'a long byte string': (size) => bstr(repeat('00', size)) },
  },
  CoAP: {
    usual: 100,
    largest: 65_000,
    held: 10,
    run(bytes) {
      const { options } = decodeDatagram(bytes).message;
      return joinFields(
        bytes.subarray(3),
        options.map((option) => ({ ...option, number: 7 })),
      );
    },
    shapes: { 'many options, inside OSCORE and outside': (size) => join('40010001 b0', repeat('00', size)) },
  },
  'Link format': {
    usual: 1000,
    largest: 65_000,
    run: (bytes) => parseEdhocResources(bytes.toString()),
    shapes: {
      'many attributes': (size) => Buffer.from(`</a>;rt=core.edhoc${text(';ed-method=1', size)}`),
      'an open quote': (size) => Buffer.from(`</a>;a="${text('\\"', size)}`),
      spaces: (size) => Buffer.from(`</a>;${text(' ', size)}`),
    },
  },
};
