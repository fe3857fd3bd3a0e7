import { escapeText } from '../../entries/index.js';
import { defineCommand } from '../execute.js';
import { OUTPUT_OPTIONS, Output } from '../io/output.js';
import { type Chain, readChain } from '../options/chain.js';
import { absoluteUri, hexBytes, integer } from '../options/values.js';
import { type Advice, adviceFor } from '../size/advice.js';
import { measure, type Setting, sum, WAYS, type Way } from '../size/measure.js';
import { inBothFormats, standInIdentity, standInKey } from '../size/stand-ins.js';
import { jsonPieces } from '../views/json.js';
import { count } from '../views/text.js';

const SAMPLE_URI = 'coap://ca.example/c/0123abcd';

/** The messages of one way in one format. Each starts a frame of its own. */
interface Cost {
  readonly messages: readonly number[];
  readonly bytes: number;
  readonly frames: number | undefined;
}

type ByFormat<T> = Readonly<Record<'c509' | 'x509', T | null>>;

interface Report {
  readonly mtu: number | undefined;
  readonly certificates: readonly ({ readonly subject: string } & ByFormat<number>)[];
  readonly ways: readonly (Way & ByFormat<Cost>)[];
  readonly advice: readonly Advice[];
}

async function reportOn(given: Chain, mtu: number | undefined, chosen: Omit<Setting, 'peerKey'>): Promise<Report> {
  const { limits } = chosen;
  const { c509, x509 } = inBothFormats(given, limits);
  const key = await standInKey(given[0].publicKey, limits);
  // EDHOC has no RSA, so a second key of that kind would only take time.
  const peerKey = key.publicKey.type === 'RSA' ? key : await standInKey(key.publicKey, limits);
  const setting = { ...chosen, peerKey };
  const costOf = async (chain: Chain | undefined, way: Way): Promise<Cost | null> => {
    const messages = chain && (await measure(standInIdentity(chain, key, limits), way, setting));
    if (messages === undefined) return null;
    return { messages, bytes: sum(messages), frames: mtu && sum(messages.map((bytes) => Math.ceil(bytes / mtu))) };
  };
  const ways = [];
  for (const way of WAYS) ways.push({ ...way, c509: await costOf(c509, way), x509: await costOf(x509, way) });
  return {
    mtu,
    certificates: given.map(({ subject }, index) => ({
      subject,
      c509: c509?.[index]?.bytes.length ?? null,
      x509: x509?.[index]?.bytes.length ?? null,
    })),
    ways: ways.filter((way) => way.c509 ?? way.x509),
    advice: await adviceFor({ given, c509, key }, setting),
  };
}

function costText(cost: Cost | null): string {
  if (cost === null) return '-';
  const { messages, bytes, frames } = cost;
  const parts = messages.length > 1 ? `${messages.join(' + ')} = ` : '';
  return `${parts}${bytes}${frames === undefined ? '' : ` in ${count(frames, 'frame')}`}`;
}

function columns(rows: readonly (readonly string[])[]): string[] {
  const width = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(width(column)))
      .join('   ')
      .trimEnd(),
  );
}

function headingOf({ protocol, method }: Way, payloadBytes: number): string {
  if (protocol === 'COSE_Sign1') return `COSE_Sign1, payload of ${count(payloadBytes, 'byte')}`;
  return `EDHOC method ${method}, ${method === 0 ? 'signatures' : 'static DH'}`;
}

function reportText({ mtu, certificates, ways, advice }: Report, payloadBytes: number): string {
  const rows: string[][] = [];
  let heading: string | undefined;
  for (const way of ways) {
    if (heading !== headingOf(way, payloadBytes)) {
      heading = headingOf(way, payloadBytes);
      rows.push([], [heading, 'C509', 'X.509']);
    }
    const hash = way.send === 'thumbprint' ? `, ${way.thumbprintAlgorithm}` : '';
    rows.push([`  ${way.send}${hash}`, costText(way.c509), costText(way.x509)]);
  }
  const sizes = certificates.map(({ subject, c509, x509 }) => [`${c509 ?? '-'}`, `${x509 ?? '-'}`, subject]);
  const lines = [
    ...columns([['C509', 'X.509', 'Certificate'], ...sizes]),
    ...columns(rows),
    '',
    `Bytes${mtu === undefined ? '' : `, and frames of ${mtu}`}. A handshake has such a chain on both sides, and no CoAP around it.`,
    ...(advice.length > 0 ? ['', 'To save bytes'] : []),
    ...columns(advice.map((each) => [`  ${each.saves} a ${each.in}`, each.text])),
  ];
  return `${lines.map(escapeText).join('\n')}\n`;
}

export const command = defineCommand({
  synopsis: 'CHAIN [--mtu BYTES] [--json]',
  description:
    'Measures each way to send CHAIN in COSE and EDHOC, as C509 and as X.509, and says what would save bytes. ' +
    'It writes every message with a stand-in key of the same type, so it needs no private key.',
  operand: 'CHAIN',
  options: {
    mtu: { value: 'BYTES', help: 'Also count frames that carry this many bytes each, such as 51 for LoRaWAN' },
    'payload-size': { value: 'BYTES', help: 'The payload of the COSE_Sign1. Default: 0' },
    uri: { value: 'URI', help: `Where the chain would be served. Default: ${SAMPLE_URI}` },
    kid: { value: 'HEX', help: 'The kid that would name it. Default: 01' },
    json: { help: 'Print JSON' },
    ...OUTPUT_OPTIONS,
  },
  examples: ['c509 size device.c509 --mtu 51', "c509 size chain.pem --json | jq '.advice'"],
  async run(call) {
    const { args, limits } = call;
    const mtu = args.parse('mtu', integer(1));
    const payload = new Uint8Array(args.parse('payload-size', integer(0, 1 << 24)) ?? 0);
    const uri = args.parse('uri', absoluteUri) ?? SAMPLE_URI;
    const kid = args.parse('kid', hexBytes) ?? Uint8Array.of(1);
    const chain = await readChain(call);
    const output = await Output.open(call);
    const report = await reportOn(chain, mtu, { payload, uri, kid, limits });
    if (report.ways.length === 0)
      call.terminal.warn("The first certificate's key or key usage suits no COSE_Sign1 or EDHOC");
    await output.write({ report: args.has('json') ? jsonPieces(report) : [reportText(report, payload.length)] });
  },
});
