import {
  CoseC509Error,
  type EntryKind,
  type FileEntry,
  importPrivateKey,
  importPublicKey,
  inspectMessage,
  type Limits,
  outlineOf,
  type PublicKey,
  parseCertificate,
  unpackFile,
} from '../../entries/index.js';
import type { CallWith, Options } from '../command.js';
import { defineCommand } from '../execute.js';
import { blaming, Failure, ifReadable } from '../failure.js';
import type { Text } from '../io/content.js';
import { boundOf, type Input, tooLarge } from '../io/inputs.js';
import { messageIn, startsMessage } from '../io/messages.js';
import { OUTPUT_OPTIONS, Output } from '../io/output.js';
import { givenPassphrase, needsPassphrase, PASSPHRASE_OPTIONS } from '../options/keys.js';
import { bareCbor } from '../views/bare-cbor.js';
import { certificateView } from '../views/certificate.js';
import { crlView } from '../views/crl.js';
import { edhocView } from '../views/edhoc.js';
import { jsonPieces } from '../views/json.js';
import { publicKeyJson } from '../views/key.js';
import { messageView } from '../views/message.js';
import { requestView, templateView } from '../views/request.js';
import { row, rowPrinter, sized } from '../views/rows.js';
import type { View } from '../views/view.js';

const NOTICE = 'Not verified: inspect only decodes. To check, use c509 validate or c509 verify.';

const OPTIONS = {
  json: { help: 'Print JSON' },
  diag: { help: 'Print CBOR in diagnostic notation, even if it is wrong as C509 or COSE' },
  ...PASSPHRASE_OPTIONS,
  'passphrase-env': { value: 'NAME', help: 'Take it from an environment variable' },
  ...OUTPUT_OPTIONS,
} satisfies Options;

interface Reading {
  readonly limits: Limits;
  readonly passphrase: string | Uint8Array | undefined;
}

function keyView(label: string, size: number, publicKey: PublicKey | undefined): View {
  return {
    row: () => sized(size, row(label, [publicKey && outlineOf(publicKey)])),
    json: () => ({ size, publicKey: publicKey && publicKeyJson(publicKey) }),
  };
}

async function privateKeyView(bytes: Uint8Array, { passphrase, limits }: Reading): Promise<View> {
  try {
    const key = await importPrivateKey(bytes, { passphrase, limits });
    return keyView('Private key (the secret is never shown)', bytes.length, key.publicKey);
  } catch (error) {
    if (!needsPassphrase(error)) throw error;
    return keyView('Private key, encrypted (--passphrase-file shows its public key)', bytes.length, undefined);
  }
}

type Viewer = (bytes: Uint8Array, reading: Reading) => View | Promise<View>;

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

function diagnosticOf(view: View, kind: string): Text {
  if (view.diagnostic !== undefined) return view.diagnostic();
  const reason = kind === 'private-key' ? 'private keys are never shown' : 'this is not C509 or COSE';
  throw new Failure(`${reason}: leave out --diag${kind === 'certificate' ? ', or convert it first' : ''}`);
}

/** How the items of a file are printed. */
interface Form {
  readonly start: string;
  readonly between: string;
  readonly end: string;
  item(view: View, kind: string): Text;
}

const JSON_FORM: Form = {
  start: '{\n  "verified": false,\n  "items": [\n',
  between: ',\n',
  end: '\n  ]\n}\n',
  item: (view, kind) => jsonPieces({ kind, ...view.json() }, { indent: '    ', end: '' }),
};

const DIAGNOSTIC_FORM: Form = { start: `/ ${NOTICE} /\n`, between: ',\n\n', end: '\n', item: diagnosticOf };

function tableForm(entries: readonly Pick<FileEntry, 'bytes'>[]): Form {
  const { heading, render } = rowPrinter(entries.reduce((largest, { bytes }) => Math.max(largest, bytes.length), 0));
  return { start: `${NOTICE}\n\n${heading}`, between: '\n', end: '', item: (view) => [render(view.row())] };
}

const formOf = ({ args }: CallWith<typeof OPTIONS>, entries: readonly Pick<FileEntry, 'bytes'>[]): Form =>
  args.has('json') ? JSON_FORM : args.has('diag') ? DIAGNOSTIC_FORM : tableForm(entries);

function* joined({ start, between, end }: Form, items: readonly Text[]): Text {
  for (const [index, item] of items.entries()) {
    yield index === 0 ? start : between;
    yield* item;
  }
  yield end;
}

/** A message or a file of CRLs may be larger than other files, here as in the commands that use it. */
function entriesOf({ name, bytes }: Input, limits: Limits): FileEntry[] {
  if (bytes.length <= limits.fileBytes) return unpackFile(bytes, { limits });
  if (startsMessage(bytes)) {
    const message = messageIn(bytes, limits);
    if (ifReadable(() => inspectMessage(message, { limits }))) return [{ kind: 'message', bytes: message }];
  }
  const fileBytes = boundOf(limits, 'crlBytes').max;
  const entries = ifReadable(() => unpackFile(bytes, { limits: { ...limits, fileBytes } }));
  if (entries?.some(({ kind }) => kind === 'crl')) return entries;
  throw tooLarge(name, boundOf(limits, 'fileBytes'));
}

async function reportOn(call: CallWith<typeof OPTIONS>, input: Input): Promise<Text> {
  const { inputs, limits } = call;
  const { name } = input;
  const entries = await blaming(name, () => entriesOf(input, limits));
  if (entries.length === 0) throw new Failure(`${name} is an empty container`);
  const hasKey = entries.some(({ kind }) => kind === 'private-key');
  if (hasKey) inputs.protect(input);

  const reading = { limits, passphrase: hasKey ? await givenPassphrase(call, '') : undefined };
  const form = formOf(call, entries);
  const items: Text[] = [];
  for (const [index, { kind, bytes }] of entries.entries()) {
    const source = entries.length === 1 ? name : `${name}, item ${index + 1} of ${entries.length}`;
    const text = await blaming(source, async () => form.item(await VIEWERS[kind](bytes, reading), kind));
    // Nothing is printed before all is read. Meanwhile the text of a bundle waits as bytes, outside the heap.
    items.push(entries.length === 1 ? text : Array.from(text, (piece) => Buffer.from(piece)));
  }
  return joined(form, items);
}

export const command = defineCommand({
  synopsis: 'FILE [--json | --diag]',
  description:
    'Shows the certificates, requests, keys, CRLs, and COSE or EDHOC messages in FILE, with the size of each field. ' +
    'It verifies nothing: anyone could have written what it shows.',
  operand: 'FILE',
  options: OPTIONS,
  examples: [
    'c509 inspect device.c509',
    'c509 inspect reading.cose --diag',
    "c509 inspect chain.pem --json | jq -r '.items[].subject'",
  ],
  async run(call) {
    const { args, inputs, limits } = call;
    args.atMostOne('json', 'diag');
    const bound = { ...boundOf(limits, 'crlBytes'), limit: 'fileBytes', unless: startsMessage } as const;
    const input = await inputs.read(args.requiredOperand(), bound);
    const report = await reportOn(call, input).catch((error: unknown) => {
      const isRefusal = error instanceof CoseC509Error || error instanceof Failure;
      if (!isRefusal || inputs.isSecret(input.bytes)) throw error;
      const edhoc = edhocView(input.bytes, limits);
      const text = args.has('diag') && bareCbor(input.bytes, limits);
      if (edhoc !== undefined && (!text || edhoc.kind === 'ccs')) {
        const form = formOf(call, [input]);
        return joined(form, [form.item(edhoc.view, edhoc.kind)]);
      }
      if (!text) throw error;
      call.terminal.warn(`Shown as plain CBOR. ${edhoc?.view.row().text ?? error.message}`);
      return joined(DIAGNOSTIC_FORM, [[text]]);
    });
    await (await Output.open(call)).write({ report });
  },
});
