import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { createAuthority } from '../../src/entries/authority.js';
import { estHandler } from '../../src/entries/est.js';
import { createTrustStore, generateKey } from '../../src/entries/index.js';
import { startDevice, startGateway } from '../helpers/gateway.js';
import { createPki } from '../helpers/pki.js';

const since = { notBefore: new Date('2020-01-01'), notAfter: new Date('2090-01-01') };
const makerOf = (name) => createPki({ ...since, root: { subject: `CN=${name}` }, ca: { subject: `CN=${name} line` } });
export const [acme, rival] = [await makerOf('Acme'), await makerOf('Rival')];
export const lamp = await acme.issue({ subject: 'CN=lamp' });

export const DAY = 86_400_000;
export const text = ({ payload }) => new TextDecoder().decode(payload);

export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'est-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** An authority, and a gateway with its EST resources. `ca`, `est` and `server` are more options for each. */
export async function startSite({ ca, est: forEst, server: forServer, anchor, identity } = {}) {
  const authority = await createAuthority(join(temporaryFolder(), 'ca'), { subject: 'CN=Site CA', ...ca });
  onTestFinished(() => authority.close());
  const issue = async (subject, options) => {
    const key = options?.key ?? (await generateKey('ES256'));
    return { key, chain: (await authority.issue({ subject, ...options, key })).chain };
  };
  const root = anchor ?? authority.root;
  const outcomes = [];
  const factories = [...acme.anchors, ...rival.anchors];
  const est = estHandler({ authority, onEvent: (event) => outcomes.push(event), ...forEst });
  const own = identity ?? (await issue('CN=gateway', { lifetime: 3000 * DAY }));
  const trust = createTrustStore({ anchors: [root, ...factories] });
  const gateway = await startGateway({ identity: own, trust, enrolment: est, ...forServer });
  const connect = (identity, options) =>
    startDevice({ identity, trust: createTrustStore({ anchors: [root] }), ...options });
  const size = async () => (await authority.list()).length;
  return { ...gateway, authority, est, own, issue, connect, size, outcomes };
}
