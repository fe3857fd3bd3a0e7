// What the server knows of enrolment: it goes before the application, and it alone meets peers that have expired.

import type { Certificate } from '../../certificate/index.js';
import type { CoapHandler, CoapRequest } from '../../coap/server/handler.js';
import type { CoapResponseInit } from '../../coap/server/response.js';
import type { CoapPeer, GatewayPeer } from '../peer.js';

type PeerRequest = CoapRequest & { readonly peer: CoapPeer };

/** What `estHandler` gives. */
export interface EnrolmentHandler {
  /** Gives `undefined`, at once, for a request that the application may answer. */
  (request: PeerRequest): CoapResponseInit | Promise<CoapResponseInit> | undefined;
  /** Its resources in the CoRE Link Format. */
  readonly links: string;
  /** @internal Milliseconds after its expiry for which a peer may still connect. */
  readonly grace: number;
  /** @internal Answers every request of such a peer. */
  readonly expired: CoapHandler<PeerRequest>;
}

const isEnrolment = (handler: unknown): handler is EnrolmentHandler =>
  typeof handler === 'function' && 'links' in handler && 'grace' in handler && 'expired' in handler;

export function enrolmentOf(options: { enrolment?: EnrolmentHandler; handler: unknown }): EnrolmentHandler | undefined {
  const { enrolment, handler } = options;
  if (enrolment === undefined) return isEnrolment(handler) ? handler : undefined;
  if (isEnrolment(enrolment)) return enrolment;
  throw new TypeError('enrolment must come from estHandler');
}

type AnyRequest = CoapRequest & { readonly peer: GatewayPeer };

const isCertified = (request: AnyRequest): request is PeerRequest => request.peer.ccs === undefined;
const FORBIDDEN: CoapResponseInit = { code: '4.03' };

/** Enrolment rests on the certificate that a peer has, so one with a CCS never reaches it. */
export function afterEnrolment(enrolment: EnrolmentHandler, handler: CoapHandler<AnyRequest>): CoapHandler<AnyRequest> {
  if (Object.is(enrolment, handler)) return (request) => (isCertified(request) ? handler(request) : FORBIDDEN);
  return (request) => (isCertified(request) ? enrolment(request) : undefined) ?? handler(request);
}

export function onlyRenewal(enrolment: EnrolmentHandler): CoapHandler<AnyRequest> {
  return (request) => (isCertified(request) ? enrolment.expired(request) : FORBIDDEN);
}

/** Under this key, a request has the certificates of the server that took it. */
export const SERVER_CERTIFICATES = Symbol('server certificates');

export interface WithServerCertificates {
  readonly [SERVER_CERTIFICATES]?: () => readonly Certificate[];
}
