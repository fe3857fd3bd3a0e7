import {
  type AskAuthority,
  createTrustStore,
  type TimestampTrust,
  type TrustStoreOptions,
} from '../../entries/index.js';
import type { CallWith, Options } from '../command.js';

export const TSA_OPTION = {
  tsa: { value: 'URL', help: 'Add a timestamp over the signature, from this RFC 3161 authority' },
} satisfies Options;

/** Network code is loaded only for the option. */
export async function readAuthority({ args, limits }: CallWith<typeof TSA_OPTION>): Promise<AskAuthority | undefined> {
  const url = args.text('tsa');
  return url === undefined ? undefined : (await import('../../entries/https.js')).timestampAuthority(url, { limits });
}

export const TSA_TRUST_OPTIONS = {
  'tsa-trust': {
    value: 'ROOTS',
    input: true,
    repeatable: true,
    help: "Judge the signer's path at the time of a timestamp from an authority below these anchors",
  },
  'require-timestamp': { help: 'With --tsa-trust: refuse a message that has no timestamp' },
} satisfies Options;

/** What `--known` and `--crl` give serves the authority's path too. */
export async function readTimestampTrust(
  { args, inputs, limits }: CallWith<typeof TSA_TRUST_OPTIONS>,
  { certificates, crls }: Pick<TrustStoreOptions, 'certificates' | 'crls'>,
): Promise<TimestampTrust | undefined> {
  if (!args.has('tsa-trust')) {
    args.forbid(['require-timestamp'], 'needs --tsa-trust');
    return undefined;
  }
  const anchors = await inputs.certificates(args.all('tsa-trust'));
  return { trust: createTrustStore({ anchors, certificates, crls, limits }), required: args.has('require-timestamp') };
}
