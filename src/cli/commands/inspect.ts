import {
  type EntryKind,
  importPrivateKey,
  importPublicKey,
  type Limits,
  type PublicKey,
  parseCertificate,
  parseCrls,
  unpackFile,
} from '../../entries/index.js';
import { type CallWith, defineCommand } from '../command.js';
import { blaming, Failure } from '../failure.js';
import { OUTPUT_OPTIONS, Output } from '../io/output.js';
import { givenPassphrase, needsPassphrase, PASSPHRASE_OPTIONS } from '../options/keys.js';
import { certificateView } from '../views/certificate.js';
import { publicKeyJson, publicKeyRow } from '../views/key.js';
import { messageView } from '../views/message.js';
import { requestView, templateView } from '../views/request.js';
import { renderRows, row, sized } from '../views/rows.js';
import { isoTime, toJson } from '../views/text.js';
import type { View } from '../views/view.js';

const NOTICE = 'Not verified: inspect only decodes. To check, use c509 validate or c509 verify.';

function keyView(label: string, size: number, publicKey: PublicKey | undefined): View {
  return {
    row: () => sized(size, row(label, [publicKey && publicKeyRow(publicKey)])),
    json: () => ({ size, publicKey: publicKey && publicKeyJson(publicKey) }),
  };
}

async function privateKeyView(bytes: Uint8Array, call: CallWith<typeof PASSPHRASE_OPTIONS>): Promise<View> {
  try {
    const key = await importPrivateKey(bytes, { passphrase: await givenPassphrase(call, ''), limits: call.limits });
    return keyView('Private key (the secret is never shown)', bytes.length, key.publicKey);
  } catch (error) {
    if (!needsPassphrase(error)) throw error;
    return keyView('Private key, encrypted (--passphrase-file shows its public key)', bytes.length, undefined);
  }
}

function crlView(bytes: Uint8Array, limits: Limits): View {
  const [crl] = parseCrls(bytes, { limits });
  const thisUpdate = crl && isoTime(crl.thisUpdate);
  const nextUpdate = crl?.nextUpdate && isoTime(crl.nextUpdate);
  const { issuer, number, baseNumber, size: revoked } = crl ?? {};
  const fields = {
    Issuer: issuer,
    'This update': thisUpdate,
    'Next update': nextUpdate,
    Number: number,
    'Delta of number': baseNumber,
    'Certificates listed': revoked,
  };
  const lines = Object.entries(fields).map(([label, value]) => value !== undefined && `${label}: ${value}`);
  return {
    row: () => sized(bytes.length, row('CRL: X.509', lines)),
    json: () => ({ issuer, thisUpdate, nextUpdate, number, baseNumber, revoked, size: bytes.length }),
  };
}

type Viewer = (bytes: Uint8Array, call: CallWith<typeof PASSPHRASE_OPTIONS>) => View | Promise<View>;

const VIEWERS: Readonly<Record<EntryKind, Viewer>> = {
  certificate: (bytes, { limits }) => certificateView(parseCertificate(bytes, { limits }), limits),
  request: (bytes, { limits }) => requestView(bytes, limits),
  template: (bytes, { limits }) => templateView(bytes, limits),
  message: (bytes, { limits }) => messageView(bytes, limits),
  crl: (bytes, { limits }) => crlView(bytes, limits),
  'private-key': privateKeyView,
  'public-key': (bytes, { limits }) => keyView('Key', bytes.length, importPublicKey(bytes, { limits })),
  other: (bytes) => keyView('A PEM block of another kind', bytes.length, undefined),
};

function diagnosticOf({ kind, view }: { kind: EntryKind; view: View }): string {
  if (view.diagnostic !== undefined) return view.diagnostic();
  const reason = kind === 'private-key' ? 'private keys are never shown' : 'this is not C509 or COSE';
  throw new Failure(`${reason}: leave out --diag${kind === 'certificate' ? ', or convert it first' : ''}`);
}

export const command = defineCommand({
  synopsis: 'FILE [--json | --diag]',
  description:
    'Shows the certificates, requests, keys, CRLs and COSE messages in FILE, with the size of each field. ' +
    'It verifies nothing: anyone could have written what it shows.',
  operand: 'FILE',
  options: {
    json: { help: 'Print JSON' },
    diag: { help: 'Print C509 or COSE in CBOR diagnostic notation' },
    ...PASSPHRASE_OPTIONS,
    'passphrase-env': { value: 'NAME', help: 'Take it from an environment variable' },
    ...OUTPUT_OPTIONS,
  },
  examples: [
    'c509 inspect device.c509',
    'c509 inspect reading.cose --diag',
    "c509 inspect chain.pem --json | jq -r '.items[].subject'",
  ],
  async run(call) {
    const { args, inputs, limits } = call;
    args.atMostOne('json', 'diag');
    const input = await inputs.read(args.requiredOperand(), 'fileBytes');
    const { name, bytes } = input;
    const entries = await blaming(name, () => unpackFile(bytes, { limits }));
    if (entries.length === 0) throw new Failure(`${name} is an empty container`);
    if (entries.some(({ kind }) => kind === 'private-key')) await inputs.protect(input);
    const output = await Output.open(call);

    const items = [];
    for (const [index, { kind, bytes }] of entries.entries()) {
      const source = entries.length === 1 ? name : `${name}, item ${index + 1} of ${entries.length}`;
      items.push({ kind, view: await blaming(source, () => VIEWERS[kind](bytes, call)) });
    }
    if (args.has('json')) {
      await output.write(toJson({ verified: false, items: items.map(({ kind, view }) => ({ kind, ...view.json() })) }));
    } else if (args.has('diag')) {
      await output.write(`/ ${NOTICE} /\n${items.map(diagnosticOf).join(',\n\n')}\n`);
    } else {
      await output.write(`${NOTICE}\n\n${renderRows(items.map(({ view }) => view.row()))}`);
    }
  },
});
