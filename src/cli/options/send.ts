import type { Certificate, KidDictionary, KnownCertificates, PublicIdentity } from '../../entries/index.js';
import type { CallWith, Options } from '../command.js';
import { UsageError } from '../failure.js';
import { absoluteUri, hexBytes } from './values.js';

/** How our own certificate reaches the other side. */
export const SEND_OPTIONS = {
  send: {
    choices: ['chain', 'bag', 'thumbprint', 'uri', 'kid'],
    help: 'Send the chain (default), the same as a bag, or only a reference',
  },
  uri: { value: 'URI', help: 'Where the chain is served, for --send uri' },
  kid: { value: 'HEX', help: 'What the other side calls the chain, for --send kid' },
} as const satisfies Options;

export const KIDS_OPTION = {
  'known-kid': { value: 'HEX=CHAIN', repeatable: true, help: 'The chain that a kid stands for. It is still validated' },
} satisfies Options;

export const REMEMBER_OPTION = {
  remember: { value: 'DIR', help: 'Keep validated chains in DIR, so that their thumbprints are enough from then on' },
} satisfies Options;

/** Runs `work` with the chains of `--remember`, and waits for their last write afterwards. */
export async function withKnown<Result>(
  { args, limits }: CallWith<typeof REMEMBER_OPTION>,
  work: (known: KnownCertificates | undefined) => Promise<Result>,
): Promise<Result> {
  const directory = args.text('remember');
  if (directory === undefined) return work(undefined);
  if (directory === '' || directory === '-') throw new UsageError('--remember needs a directory');
  const { openKnownCertificates } = await import('../../entries/stores.js');
  const known = await openKnownCertificates(directory, { limits });
  try {
    return await work(known);
  } finally {
    await known.close();
  }
}

export function readSending({ args }: CallWith<typeof SEND_OPTIONS>): Omit<PublicIdentity, 'chain'> {
  const references = ['uri', 'kid'] as const;
  const send = args.choice('send', SEND_OPTIONS.send.choices) ?? references.find((form) => args.has(form));
  for (const form of references) {
    if (send === form) args.required(form);
    else args.forbid([form], `is for --send ${form}`);
  }
  return { send, uri: args.parse('uri', absoluteUri), kid: args.parse('kid', hexBytes) };
}

export async function readKids({ args, inputs }: CallWith<typeof KIDS_OPTION>): Promise<KidDictionary | undefined> {
  const entries = args.parseAll('known-kid', (text) => {
    const [, kid, path] = /^([^=]+)=(.+)$/s.exec(text) ?? [];
    if (kid === undefined || path === undefined || path === '-')
      throw new UsageError('must look like 0a1b=device.c509');
    return { kid: hexBytes(kid), path };
  });
  const kids = new Map<Uint8Array, Certificate[]>();
  for (const { kid, path } of entries) kids.set(kid, await inputs.certificates([path]));
  return kids.size === 0 ? undefined : kids;
}
