// Compiled, and never run.

import type { Certificate, Identity, TrustStore } from 'cose-c509';
import {
  type AuthenticatedRequest,
  type AuthenticatedResponse,
  type Client,
  type ClientOptions,
  type CoapPeer,
  createClient,
  createServer,
  type GatewayEvent,
  type GatewayOptions,
  type GatewayPeer,
  type GatewayUpdate,
  type Server,
  type ServerOptions,
} from 'cose-c509/coap';
import type { Ccs, CcsIdentity } from 'cose-c509/edhoc';

declare const identity: Identity;
declare const raw: CcsIdentity;
declare const trust: TrustStore;
declare const ccs: Ccs;

const handler = ({ peer }: AuthenticatedRequest) => ({ payload: peer.certificate.issuer });
const authorize = (peer: CoapPeer): boolean => peer.path.anchor.subject === 'CN=root';
const onEvent = (event: GatewayEvent) => event.type === 'handshake' && event.peer.certificate.subject;

export async function withCertificates(): Promise<Certificate> {
  const common: GatewayOptions = { identity, trust, authorize, onEvent };
  const options: ServerOptions = { ...common, handler };
  const inferred: Parameters<typeof createServer>[0] = options;
  const server: Server = createServer(inferred);
  const changes: GatewayUpdate = { identity, trust };
  server.update(changes);
  const made: ReturnType<typeof createServer> = createServer({
    identity,
    trust,
    authorize: (peer) => peer.certificate.issuer !== '',
    onEvent: (event) => event.type === 'response' && event.peer?.path.anchor,
    handler: ({ peer }) => ({ payload: peer.certificate.issuer }),
  });
  // @ts-expect-error Its handler counts on certificates.
  made.update({ trustedCcs: [ccs] });
  const client: Client = createClient(common satisfies ClientOptions);
  const response: AuthenticatedResponse = await client.request('coap://localhost');
  return response.peer.certificate;
}

export async function withUntypedOptions(json: string): Promise<Certificate> {
  return (await createClient(JSON.parse(json)).request('coap://localhost')).peer.certificate;
}

export async function withOwnCcsAlone(): Promise<CoapPeer> {
  createServer({ identity: [identity, raw], trust, handler: ({ peer }) => ({ payload: peer.certificate.issuer }) });
  return (await createClient({ identity: raw, trust }).request('coap://localhost')).peer;
}

export async function withRawKeys(): Promise<GatewayPeer> {
  const server = createServer({
    identity: raw,
    trustedCcs: async ({ kid }, call) => (kid && !call?.signal.aborted ? ccs : undefined),
    authorize: (peer) => (peer.ccs ? peer.ccs.kid : peer.certificate.issuer) !== undefined,
    handler: ({ peer }) => ({ payload: peer.subject.toUpperCase() }),
  });
  server.update({ trustedCcs: [ccs], identity: raw });
  // @ts-expect-error The peer may have no certificate.
  createServer({ identity, trust, trustedCcs: [ccs], handler });
  // @ts-expect-error Nobody is trusted.
  createClient({ identity: raw });
  const { peer } = await createClient({ identity, trust, trustedCcs: [ccs] }).request('coap://localhost');
  // @ts-expect-error The peer may have no certificate.
  peer.certificate.subject;
  return peer;
}
