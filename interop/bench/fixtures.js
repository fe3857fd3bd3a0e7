import { createTrustStore, generateKey, issueCertificate } from 'cose-c509';
import { initiate, respond } from 'cose-c509/edhoc';

/** An ES256 root, intermediate and two end entities, natively signed unless `format` says otherwise. */
export async function createFixtures(format = {}) {
  const make = async (profile, subject, issuer, issuers = []) => {
    const key = await generateKey('ES256');
    return { key, chain: [await issueCertificate({ profile, subject, key, issuer, ...format }), ...issuers] };
  };
  const root = await make('root', 'CN=Example Root');
  const ca = await make('intermediate', 'CN=Example CA', root);
  const device = await make('device', 'CN=01-23-45-FF-FE-67-89-AB', ca, ca.chain);
  const gateway = await make('device', 'CN=gateway', ca, ca.chain);
  return { root, ca, device, gateway, anchors: root.chain, trust: createTrustStore({ anchors: root.chain }) };
}

export const PAYLOAD = new Uint8Array(64).fill(7);

/** EDHOC suite 2 and method 0 with c5c, in both roles. Gives the two sessions. */
export async function handshake({ device, gateway, trust }) {
  const initiator = await initiate({ identity: device, trust, suites: [2], method: 0 });
  const responder = await respond(initiator.message1, { identity: gateway, trust });
  const { message3, session } = await initiator.finish(responder.message2);
  return [session, (await responder.finish(message3)).session];
}
