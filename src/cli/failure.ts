import { getSystemErrorMap } from 'node:util';
import { CoseC509Error, type ErrorCode } from '../entries/index.js';

/** The last two are what a shell shows for SIGINT and SIGPIPE. */
export const ExitCode = { success: 0, rejected: 1, usage: 2, network: 3, interrupted: 130, readerLeft: 141 } as const;

/** A failure whose message is ready for the user. */
export class Failure extends Error {
  readonly exitCode: number;

  constructor(message: string, exitCode: number = ExitCode.rejected) {
    super(message);
    this.exitCode = exitCode;
  }
}

/** A mistake on the command line. */
export class UsageError extends Failure {
  constructor(message: string) {
    super(message, ExitCode.usage);
  }
}

/** The pipe on stdout was closed before all of the data was in it. */
export class ReaderLeft extends Failure {
  constructor() {
    super('cannot write to stdout: broken pipe', ExitCode.readerLeft);
  }
}

export const quote = (text: string): string => JSON.stringify(text);

/** Such as "a, b or c". */
export function listOf(items: readonly string[]): string {
  return items.length < 2 ? items.join('') : `${items.slice(0, -1).join(', ')} or ${items.at(-1)}`;
}

/** The code of a failed system call, such as `ENOENT`. */
export function systemCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

/** A failed system call in plain words. `action` follows the word "cannot". */
export function systemFailure(action: string, error: unknown): unknown {
  if (!(error instanceof Error) || error instanceof Failure || error instanceof CoseC509Error) return error;
  const code = systemCode(error);
  const known = [...getSystemErrorMap().values()].find(([name]) => name === code)?.[1];
  return new Failure(`cannot ${action}: ${code === 'EISDIR' ? 'it is a directory' : (known ?? error.message)}`);
}

/** Runs `work`, and puts `source`, such as a file's name, in front of what the library says is wrong. */
export async function blaming<T>(source: string, work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof CoseC509Error)) throw error;
    throw new CoseC509Error(error.code, `${source}: ${error.message}`, { cause: error });
  }
}

/** What `read` gives, or `undefined` where the input does not allow it. */
export function ifReadable<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof CoseC509Error) return undefined;
    throw error;
  }
}

const NETWORK_CODES: readonly ErrorCode[] = ['network-failed', 'timeout', 'transfer-failed', 'fetch-failed'];

/** What to do about an error. A line is shown only by commands that have the first option that it names. */
const ADVICE: Partial<Record<ErrorCode, string>> = {
  'limit-exceeded': 'raise it with --limit NAME=VALUE',
  'algorithm-weak': 'to accept it anyway, add --allow-weak',
  'certificate-type-unsupported': 'name the format with --from',
  'issuer-unknown': 'give the root with --trust, and any intermediates with --known',
  'certificate-expired': 'to judge it at another time, use --at',
  'certificate-not-yet-valid': 'check the clock, or use --at',
  'revocation-unknown': 'give a current CRL of each issuer with --crl',
  'critical-extension-unhandled': 'if you check it yourself, name it with --handled-extension',
  'critical-header-unhandled': 'if you check it yourself, name it with --handled-header',
  'certificate-missing': "give the signer's key with --public-key",
  'certificate-unknown': 'give the chain with --known, or allow its URI with --allow-fetch',
  'certificate-unprotected': 'for formats such as mdoc, add --allow-unprotected',
  'payload-missing': 'give it with --payload',
  'payload-unexpected': 'leave out --payload',
  'uri-not-allowed': 'to allow it, use --allow-fetch',
  'name-taken': "to take it and revoke that device's certificates, add --take-over",
  timeout: 'check the address, or wait longer with --timeout',
};

/** A reference can be unknown for several reasons, and only one option mends each. */
function adviceOn({ code, message }: CoseC509Error): string | undefined {
  if (code !== 'certificate-unknown') return ADVICE[code];
  if (message.startsWith('The ledger has no')) return 'if that is no slip, add --unlisted';
  if (/under the wrong label|Likely mistake: /.test(message)) return undefined;
  if (/is known for (?:the )?kid/.test(message)) return 'give the chain with --known-kid';
  return /fetching is off/.test(message) ? ADVICE[code] : 'give the chain with --known';
}

export interface Verdict {
  readonly message: string;
  readonly exitCode: number;
}

/** The one line, and the exit code, for whatever a command threw. `options` are the command's. */
export function verdictOf(error: unknown, options: readonly string[]): Verdict {
  if (error instanceof Failure) return error;
  if (error instanceof CoseC509Error) {
    const advice = adviceOn(error);
    const applies = options.includes(advice?.match(/--([\w-]+)/)?.[1] ?? '');
    return {
      message: `${error.message.replace(/\.$/, '')}${applies ? `; ${advice}` : ''} [${error.code}]`,
      exitCode: NETWORK_CODES.includes(error.code) ? ExitCode.network : ExitCode.rejected,
    };
  }
  // The library's word for a caller's mistake, and here the caller's values come from the command line.
  if (error instanceof TypeError) return new UsageError(error.message);
  return new Failure(error instanceof Error ? error.message : String(error));
}
