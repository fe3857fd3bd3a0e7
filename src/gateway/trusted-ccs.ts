import { type Ccs, type CcsQuery, checkTrustedCcs } from '../edhoc/ccs.js';
import type { PathOptions } from '../path/index.js';
import { toLatin1 } from '../support/bytes.js';

export type CcsIndex = (query: CcsQuery) => readonly Ccs[];

/** A list as a look-up, so that neither a handshake nor a revalidation costs more in a large fleet. */
export function indexCcs(list: readonly Ccs[]): CcsIndex {
  checkTrustedCcs(list);
  const byBytes = new Map<string, Ccs>();
  const byKid = new Map<string, Ccs[]>();
  for (const ccs of list) {
    byBytes.set(toLatin1(ccs.encoded), ccs);
    const { kid } = ccs;
    if (kid === undefined) continue;
    const sharing = byKid.get(toLatin1(kid)) ?? [];
    sharing.push(ccs);
    byKid.set(toLatin1(kid), sharing);
  }
  return ({ kid, unverifiedCcs }) =>
    [(kid ? byKid.get(toLatin1(kid)) : unverifiedCcs && byBytes.get(toLatin1(unverifiedCcs.encoded))) ?? []].flat();
}

/** The options that ask something of a peer which only a certificate can show. */
export function certificateDemands(options: Omit<PathOptions, 'trust'>): string[] {
  const { name, checkRevocation, revocation, policy, keyUsage = [], extendedKeyUsage = [] } = options;
  const isDemanded = {
    name: name !== undefined,
    checkRevocation: checkRevocation !== undefined,
    revocation: revocation !== undefined && revocation !== 'if-available',
    policy: policy !== undefined,
    keyUsage: [keyUsage].flat().length > 0,
    extendedKeyUsage: [extendedKeyUsage].flat().length > 0 || Boolean(options.requireExplicitPurpose),
  };
  return Object.entries(isDemanded).flatMap(([option, isSet]) => (isSet ? option : []));
}
