// All that a reload replaces. It is read whole before any of it takes effect.

import { createSecureContext, type SecureContextOptions } from 'node:tls';
import { importKeyModule } from '../authority/key.js';
import type { Authority } from '../authority/types.js';
import { type Certificate, importPrivateKey, parseName } from '../certificate/index.js';
import type { PrivateKey } from '../crypto/index.js';
import { type Ccs, parseCcs } from '../edhoc/ccs.js';
import { keyOf } from '../est/server/factories.js';
import type { GatewayPeer } from '../gateway/peer.js';
import { checkIdentity, type Identity } from '../headers/identity.js';
import { factsOf, isSelfIssued } from '../path/facts.js';
import { createTrustStore, type TrustStore } from '../path/index.js';
import { nameKey } from '../path/names/distinguished.js';
import type { Limits } from '../support/limits.js';
import { quote } from '../support/text.js';
import { checkToken } from './admin/token.js';
import { readAnchors } from './anchors.js';
import { parseFile, readBytes, readCertificates, readSecret, readToken } from './config/files.js';
import type { AdminSettings, Configuration } from './config/table.js';
import { CrlSource } from './crls.js';
import { issuedUnder, type RouteHooks, Routes } from './routes.js';

export interface AdminSecrets {
  readonly token: string;
  readonly tls: SecureContextOptions | undefined;
}

export interface Generation {
  readonly config: Configuration;
  readonly identity: Identity;
  /** With the factories' anchors, and as yet without CRLs. */
  readonly trust: TrustStore;
  readonly ccs: readonly Ccs[];
  readonly factories: readonly Certificate[];
  /** The `nameKey` of each factory subject that may enrol. */
  readonly allowed: ReadonlySet<string> | undefined;
  readonly isUnderOperationalAnchor: (peer: GatewayPeer) => boolean;
  readonly crlSources: readonly CrlSource[];
  readonly routes: Routes;
  readonly admin: AdminSecrets | undefined;
}

export interface Surroundings {
  readonly limits: Limits;
  readonly authority: Authority | undefined;
  readonly hooks: RouteHooks;
  readonly signal: AbortSignal;
}

async function loadKey({ identity }: Configuration, limits: Limits): Promise<PrivateKey> {
  const { key, keyModule, at } = identity;
  if (key !== undefined && keyModule !== undefined) throw at.error('give only one of key and keyModule');
  if (keyModule !== undefined) return keyModule.at.blame(() => importKeyModule(keyModule.value, { limits }));
  if (key === undefined) throw at.error('key is missing');
  const passphrase = (await readSecret(identity, 'passphrase'))?.value;
  return parseFile(key, limits, (bytes) => importPrivateKey(bytes, { passphrase, limits }));
}

async function loadIdentity(config: Configuration, limits: Limits): Promise<Identity> {
  const { chain, send, uri, at } = config.identity;
  const identity = { key: await loadKey(config, limits), chain: await readCertificates(chain, limits), send, uri };
  await at.blame(() => checkIdentity(identity));
  return identity;
}

async function loadAdmin(admin: AdminSettings, limits: Limits): Promise<AdminSecrets> {
  const given = await readToken(admin);
  if (given === undefined) throw admin.at.error('it does not start without a token: give tokenFile, tokenEnv or token');
  await checkToken(given, admin);
  const token = given.value;
  if (admin.tls === undefined) return { token, tls: undefined };
  const { certificate, key, at } = admin.tls;
  const tls = { cert: await readBytes(certificate, limits.fileBytes), key: await readBytes(key, limits.fileBytes) };
  await at.blame(() => createSecureContext(tls));
  return { token, tls };
}

/** What the authority issues is always trusted: under its root, unless the file names a nearer CA of its chain. */
async function loadAnchors({ trust }: Configuration, { authority, limits }: Surroundings): Promise<Certificate[]> {
  const anchors = await readAnchors(trust.anchors, limits);
  const keys = new Set(anchors.map(keyOf));
  if (authority !== undefined && !authority.chain.some((each) => keys.has(keyOf(each)))) anchors.push(authority.root);
  if (anchors.length + trust.ccs.length === 0)
    throw trust.at.error('no device is trusted: give anchors, ccs or an authority');
  return anchors;
}

export async function loadGeneration(
  config: Configuration,
  surroundings: Surroundings,
  before: Generation | undefined,
): Promise<Generation> {
  const { limits, authority, hooks, signal } = surroundings;
  const identity = await loadIdentity(config, limits);
  const anchors = await loadAnchors(config, surroundings);
  const own = authority?.chain ?? [];

  const { enrol } = config.authority ?? {};
  const factories = await readAnchors(enrol?.anchors ?? [], limits);
  const operationalKeys = new Set([...anchors, ...own].map(keyOf));
  const both = factories.find((factory) => operationalKeys.has(keyOf(factory)));
  if (enrol !== undefined && both !== undefined) {
    throw enrol.at
      .child('anchors')
      .error(`${quote(both.subject)} is an operational CA too, and can be only one of the two`);
  }
  const allowed = enrol?.allow && new Set<string>();
  for (const { value, at } of enrol?.allow ?? []) allowed?.add(await at.blame(() => nameKey(parseName(value))));

  const ccs: Ccs[] = [];
  for (const file of config.trust.ccs) ccs.push(await parseFile(file, limits, (bytes) => parseCcs(bytes, { limits })));
  if (ccs.length > 0 && config.trust.revocation === 'require') {
    throw config.trust.at.child('ccs').error('a CCS has no CRL, so it cannot meet revocation: require');
  }

  const certificates = [...(await readCertificates(config.trust.certificates, limits)), ...own.slice(0, -1)];
  const trust = createTrustStore({ anchors: [...anchors, ...factories], certificates, limits });
  const signers = [...trust.anchors, ...certificates, ...own, ...identity.chain.slice(1)];
  const context = { limits, signers, refresh: config.trust.crlRefresh };
  const crlSources = config.trust.crls.map((given) => new CrlSource(given, context));
  for (const source of crlSources) await source.load(before?.crlSources ?? [], signal);

  const admin = config.admin && (await loadAdmin(config.admin, limits));
  const factoryKeys = new Set(factories.map(keyOf));
  const objection = (anchor: Certificate): string | undefined => {
    if (factoryKeys.has(keyOf(anchor))) return "is a factory's CA, whose devices reach no route";
    const isStranger = isSelfIssued(factsOf(anchor)) && !operationalKeys.has(keyOf(anchor));
    return isStranger ? "is a root that trust.anchors lacks, and a route's anchors add no trust" : undefined;
  };
  const routes = await Routes.load(config, { limits, hooks, objection });
  const isUnderOperationalAnchor = issuedUnder(anchors);
  return { config, identity, trust, ccs, factories, allowed, isUnderOperationalAnchor, crlSources, routes, admin };
}
