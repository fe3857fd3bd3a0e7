import type { Executable } from './execute.js';
import { writeAll } from './io/streams.js';
import type { Host } from './io/terminal.js';

// This file imports none of the library up front, so that `c509 --help` starts nearly as fast as Node itself.

type Entry = readonly [name: string, summary: string, load: () => Promise<{ readonly command: Executable }>];

const COMMANDS: readonly Entry[] = [
  ['convert', 'Convert certificates and requests between X.509 and C509', () => import('./commands/convert.js')],
  ['inspect', 'Show a certificate, request, key or COSE message', () => import('./commands/inspect.js')],
  ['keygen', 'Make a private key', () => import('./commands/keygen.js')],
  ['request', 'Make a certificate request', () => import('./commands/request.js')],
  ['issue', 'Issue a root, intermediate or device certificate', () => import('./commands/issue.js')],
  ['ca', 'Run a certificate authority that issues, revokes and remembers', () => import('./commands/ca.js')],
  ['enrol', 'Obtain or renew a certificate over the air', () => import('./commands/enrol.js')],
  ['validate', 'Check a certificate up to a trust anchor', () => import('./commands/validate.js')],
  ['sign', 'Sign a file as a COSE_Sign1 that names its certificate', () => import('./commands/sign.js')],
  ['verify', 'Check a signed message and its signer, and print the payload', () => import('./commands/verify.js')],
  ['gateway', 'Run a fleet of devices and HTTP back ends from one file', () => import('./commands/gateway.js')],
  ['serve', 'Serve a folder over CoAP, with EDHOC and OSCORE', () => import('./commands/serve.js')],
  ['coap', 'Send a CoAP request, plain or with EDHOC and OSCORE', () => import('./commands/coap.js')],
  ['size', 'Measure each way to send a chain, and say what would save bytes', () => import('./commands/size.js')],
  ['export', "Write a chain as a C header for a device's firmware", () => import('./commands/export.js')],
];

const OVERVIEW = `Usage: c509 COMMAND [OPTIONS]

C509 and X.509 certificates, COSE messages, and CoAP with EDHOC and OSCORE.

Commands:
${COMMANDS.map(([name, summary]) => `  ${name.padEnd(10)}${summary}`).join('\n')}

Examples:
  c509 keygen -o root.key
  c509 issue --profile root --key root.key --subject 'CN=My Root' -o root.c509
  c509 keygen -o device.key
  c509 issue --profile device --key device.key --subject 'CN=sensor 7' \\
      --issuer root.c509 --issuer-key root.key -o device.c509
  echo 21.5 | c509 sign - --key device.key --chain device.c509 -o data.cose
  c509 verify data.cose --trust root.c509

Data goes to stdout or -o FILE, diagnostics to stderr, and - reads stdin.
Exit codes: 0 success, 1 rejected or unreadable input, 2 usage, 3 network.
See c509 COMMAND --help for a command's options, and c509 --version.
`;

async function version(): Promise<string> {
  const { createRequire } = await import('node:module');
  const manifest: { readonly version: string } = createRequire(import.meta.url)('../../package.json');
  return `${manifest.version}\n`;
}

async function show(text: string, host: Host): Promise<number> {
  try {
    await writeAll(host.stdout, text);
    return 0;
  } catch (error) {
    return (await import('./execute.js')).reportUnwritten(error, host);
  }
}

/** Runs a command line, and resolves to its exit code. */
export async function run(argv: readonly string[], host: Host): Promise<number> {
  // Each write hears of its own failure. Without a listener, a closed pipe would end the process with a stack trace.
  for (const stream of [host.stdout, host.stderr]) stream.on('error', () => {});
  const [first, ...others] = argv;
  if (first === undefined) {
    host.stderr.write(OVERVIEW);
    return 2;
  }
  const wantsHelp = ['help', '--help', '-h'].includes(first);
  const wantsVersion = first === '--version' || first === '-V';
  const name = wantsHelp ? others[0] : first;
  if (name === undefined || wantsVersion) return show(wantsVersion ? await version() : OVERVIEW, host);
  const load = COMMANDS.find(([known]) => known === name)?.[2];
  if (load !== undefined) return (await load()).command(name, wantsHelp ? ['--help'] : others, host);
  const { refuseCommand } = await import('./execute.js');
  const names = COMMANDS.map(([known]) => known);
  return refuseCommand(name, names, host);
}
