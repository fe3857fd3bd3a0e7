import { type Ccs, parseCcs } from '../../entries/edhoc.js';
import { decodeFile } from '../../entries/index.js';
import type { Call, CallWith, Options } from '../command.js';
import { Failure } from '../failure.js';
import { hexBytes } from './values.js';

export const CCS_OPTIONS = {
  ccs: { value: 'FILE', input: true, help: "The key's CCS (a raw public key), in place of --chain or beside it" },
  'trust-ccs': {
    value: '[HEX=]FILE',
    input: true,
    repeatable: true,
    help: 'A CCS that peers may use. HEX is its kid, where it holds none',
  },
} satisfies Options;

export const C509_CREDENTIAL_OPTION = {
  'c509-credential': {
    choices: ['array', 'sequence', 'wrapped-sequence', 'wrapped-array'],
    help: 'The form of a C509 certificate as CRED_x. Default: array',
  },
} as const satisfies Options;

export const readC509Credential = ({ args }: CallWith<typeof C509_CREDENTIAL_OPTION>) =>
  args.choice('c509-credential', C509_CREDENTIAL_OPTION['c509-credential'].choices);

/** Binary CBOR, hex or base64. */
export function readCcs({ inputs, limits }: Call<never>, path: string, kid?: Uint8Array): Promise<Ccs> {
  return inputs.parse(path, (file) => {
    const [bytes, other] = decodeFile(file, { limits });
    if (bytes === undefined || other !== undefined) throw new Failure('the file must hold one CCS');
    return parseCcs(bytes, { kid, limits });
  });
}

export async function readTrustedCcs(call: CallWith<typeof CCS_OPTIONS>): Promise<Ccs[] | undefined> {
  const entries = call.args.parseAll('trust-ccs', (text) => {
    const [, kid, path = text] = /^((?:0x)?[\da-f:]+)=(.+)$/is.exec(text) ?? [];
    return { path, kid: kid === undefined ? undefined : hexBytes(kid) };
  });
  const trusted: Ccs[] = [];
  for (const { path, kid } of entries) trusted.push(await readCcs(call, path, kid));
  return trusted.length === 0 ? undefined : trusted;
}
