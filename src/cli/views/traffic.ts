import {
  type CoapAddress,
  type CoapProgress,
  type DatagramEvent,
  describeCode,
  describeOption,
  type GatewayEvent,
  type GatewayPeer,
} from '../../entries/coap.js';
import { nameText } from './certificate.js';
import { count, hex } from './text.js';

export function remoteText({ address, port }: CoapAddress): string {
  return address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`;
}

/** A request's path as a URI has it, so that no segment can pass for another part of the line. */
export const pathText = (path: readonly string[]): string => `/${path.map(encodeURIComponent).join('/')}`;

export function datagramText(event: DatagramEvent): string {
  const { direction, remote, type, code, messageId, token, options, payload, bytes, retransmission } = event;
  const details = [
    `id ${messageId}`,
    ...(token.length > 0 ? [`token ${hex(token)}`] : []),
    ...options.map(describeOption),
    `${count(bytes.length, 'byte')}${payload.length > 0 ? ` (payload ${payload.length})` : ''}`,
    ...(retransmission ? ['again'] : []),
  ];
  return `${direction === 'sent' ? '>' : '<'} ${remoteText(remote)} ${type} ${describeCode(code)}: ${details.join(', ')}`;
}

/** The subject of a CCS may read like that of a certificate. */
const peerText = ({ subject, ccs }: GatewayPeer): string => `${ccs ? 'the CCS of ' : ''}${nameText(subject)}`;

export function eventText(event: GatewayEvent<GatewayPeer>): string {
  if (event.type === 'context-ended') {
    return `context of ${event.subject ?? 'a peer'} ended: ${event.error?.message ?? event.reason}`;
  }
  if (event.type === 'shed') {
    return `${event.remote ? `${remoteText(event.remote)} ` : ''}${event.resource} shed: ${event.reason}`;
  }
  if (event.type === 'call') {
    return `call ${event.method} ${pathText(event.path)}: ${event.error?.message ?? event.code}`;
  }
  if (event.type === 'timeout' || event.type === 'store-failed') return event.error.message;
  if (event.type === 'identity') {
    const { subject, notAfter } = event.certificate;
    return `own certificate ${nameText(subject)} is ${event.state.replaceAll('-', ' ')} (valid until ${notAfter.toISOString()})`;
  }
  const remote = remoteText(event.remote);
  switch (event.type) {
    case 'handshake':
      return `${remote} EDHOC with ${peerText(event.peer)}: method ${event.method}, suite ${event.suite}, ${event.flow} flow`;
    case 'handshake-failed':
      return `${remote} EDHOC failed: ${event.error.message} [${event.error.code}]`;
    case 'handshake-dropped':
      return `${remote} EDHOC left unfinished: ${event.reason}`;
    case 'challenge':
      return `${remote} asked to prove its address`;
    case 'refused':
      return `${remote} refused: ${event.error.message} [${event.error.code}]`;
    case 'response':
      return `${remote} ${event.method} ${pathText(event.path)} ${describeCode(event.code)} (${event.peer ? peerText(event.peer) : 'unprotected'})`;
  }
}

export function progressText({ direction, transferred, total }: CoapProgress): string {
  const share = total ? ` of ${total} bytes (${Math.floor((100 * transferred) / total)}%)` : ' bytes';
  return `${direction === 'upload' ? 'Sent' : 'Received'} ${transferred}${share}`;
}
