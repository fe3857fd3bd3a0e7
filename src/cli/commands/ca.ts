import { crl } from '../ca/crl.js';
import { init } from '../ca/init.js';
import { issue } from '../ca/issue.js';
import { list } from '../ca/list.js';
import { revoke, unblock } from '../ca/revoke.js';
import { root } from '../ca/root.js';
import { type Executable, refuseCommand, reportUnwritten } from '../execute.js';
import { ExitCode } from '../failure.js';
import { writeAll } from '../io/streams.js';

const COMMANDS: readonly (readonly [name: string, summary: string, command: Executable])[] = [
  ['init', 'Make a root or an intermediate, or adopt an existing CA', init],
  ['root', 'Write the certificate to trust', root],
  ['issue', 'Issue a certificate, and record it', issue],
  ['revoke', 'Revoke a certificate, or a device with all of its own', revoke],
  ['unblock', 'Let a device have certificates again, or release a hold', unblock],
  ['crl', 'Sign a current revocation list', crl],
  ['list', 'Show what has been issued', list],
];

const OVERVIEW = `Usage: c509 ca COMMAND DIR [OPTIONS]

A certificate authority in the directory DIR, which remembers what it issued.

Commands:
${COMMANDS.map(([name, summary]) => `  ${name.padEnd(10)}${summary}`).join('\n')}

Examples:
  c509 ca init ca --subject 'CN=Example CA'
  c509 ca root ca -o root.c509
  c509 ca issue ca --key device.key --subject 'CN=sensor 7' -o device.c509
  c509 ca revoke ca --subject 'CN=sensor 7'
  c509 ca crl ca -o ca.crl

See c509 ca COMMAND --help for a command's options.
`;

export const command: Executable = async (group, [name, ...argv], host) => {
  if (name === undefined) {
    host.stderr.write(OVERVIEW);
    return ExitCode.usage;
  }
  if (['help', '--help', '-h'].includes(name)) {
    return writeAll(host.stdout, OVERVIEW).then(
      () => ExitCode.success,
      (error) => reportUnwritten(error, host),
    );
  }
  const execute = COMMANDS.find(([known]) => known === name)?.[2];
  if (execute !== undefined) return execute(`${group} ${name}`, argv, host);
  return refuseCommand(
    name,
    COMMANDS.map(([known]) => known),
    host,
    `c509 ${group}`,
  );
};
