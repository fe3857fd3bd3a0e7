import { checkService, type Service, serviceSchema, startService } from '../../entries/service.js';
import type { Options } from '../command.js';
import { defineCommand } from '../execute.js';
import { UsageError, verdictOf } from '../failure.js';
import type { Terminal } from '../io/terminal.js';

const OPTIONS = {
  check: { help: 'Validate FILE and all that it names, and start nothing' },
  schema: { help: "Print the file's JSON Schema, for editors" },
} satisfies Options;

const STOPS = ['SIGINT', 'SIGTERM'] as const;

const warn = (terminal: Terminal, message: string): void => terminal.warn(`warning: ${message}`);

/** Signals are taken from the first moment, so that an early SIGHUP does not end the process. */
async function serve(
  terminal: Terminal,
  start: (onWarning: (message: string) => void) => Promise<Service>,
): Promise<void> {
  const { host } = terminal;
  // A program that starts the gateway may take its first lines for the addresses.
  let held: string[] | undefined = [];
  const starting = start((message) => (held ? held.push(message) : warn(terminal, message)));
  const reload = (): void => {
    const failed = (error: unknown): void => terminal.warn(`not reloaded: ${verdictOf(error, []).message}`);
    starting.then(
      (service) => service.reload().then(() => terminal.note('reloaded'), failed),
      () => {},
    );
  };
  let stop = (): void => {};
  const stopped = new Promise<void>((resolve) => {
    // A second signal ends the process as usual.
    stop = () => {
      for (const signal of STOPS) host.off(signal, stop);
      resolve();
    };
  });
  for (const signal of STOPS) host.on(signal, stop);
  host.on('SIGHUP', reload);
  try {
    const service = await starting;
    terminal.warn(`listening on ${service.uri}`);
    if (service.adminUri !== undefined) terminal.warn(`admin on ${service.adminUri}`);
    for (const message of held) warn(terminal, message);
    held = undefined;
    await stopped;
    await service.close();
  } finally {
    stop();
    host.off('SIGHUP', reload);
  }
}

export const command = defineCommand({
  synopsis: 'FILE [--check]',
  description:
    'Runs the gateway that a YAML file describes: devices on one side, over CoAP with EDHOC and OSCORE, and HTTP ' +
    'back ends on the other. It logs JSON lines to stdout. SIGHUP reloads the file, and SIGTERM or Ctrl-C lets ' +
    'requests finish and stops.',
  operand: 'FILE',
  options: OPTIONS,
  examples: ['c509 gateway gateway.yaml --check', 'c509 gateway gateway.yaml', 'c509 gateway --schema'],
  async run({ args, terminal, limits }) {
    args.atMostOne('check', 'schema');
    if (args.has('schema')) return terminal.print(`${JSON.stringify(serviceSchema(), null, 2)}\n`);
    const file = args.operand;
    if (file === undefined) throw new UsageError('FILE is missing');
    if (file === '-') throw new UsageError('FILE cannot be stdin, since its paths are relative to it');
    const options = { limits, env: terminal.host.env, log: terminal.host.stdout };
    if (!args.has('check')) return serve(terminal, (onWarning) => startService(file, { ...options, onWarning }));
    await checkService(file, { ...options, onWarning: (message) => warn(terminal, message) });
    terminal.note(`${file} is valid`);
  },
});
