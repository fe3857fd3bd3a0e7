import { createSocket, type Socket } from 'node:dgram';
import { ADDRCONFIG } from 'node:dns';
import { lookup } from 'node:dns/promises';
import { BlockList, isIP, isIPv6, SocketAddress } from 'node:net';
import { networkError } from '../../fetch/network-error.js';
import { addressKey, type CoapAddress, type LinkAddress } from '../exchange.js';
import type { Link } from './endpoint.js';

/** Room for a burst from a fleet. The system may grant less. */
const RECEIVE_BUFFER_BYTES = 4 * 1024 * 1024;

const MULTICAST = new BlockList();
MULTICAST.addSubnet('224.0.0.0', 4);
MULTICAST.addSubnet('ff00::', 8, 'ipv6');

/** The address for a name or a literal, spelt as a socket reports it. A literal needs no lookup. */
export async function resolveHost(host: string): Promise<string> {
  if (isIP(host) !== 0) return isIPv6(host) ? new SocketAddress({ address: host, family: 'ipv6' }).address : host;
  try {
    const found = await lookup(host, { all: true, hints: ADDRCONFIG });
    // UDP cannot tell which family a server listens on. Clients and servers agree on IPv4 for "localhost".
    const choice = found.find(({ address }) => address.startsWith('127.')) ?? found[0];
    if (choice === undefined) throw new Error('it has no address');
    return choice.address;
  } catch (cause) {
    throw networkError(`resolve ${host}`, cause);
  }
}

/** Confirmable messages must not go to a group (RFC 7252 8.1). */
export function isMulticast(address: string): boolean {
  return MULTICAST.check(address, isIPv6(address) ? 'ipv6' : 'ipv4');
}

/** A socket for the family of `address`. It passes `onError` whatever fails, so that nothing is thrown at large. */
export function openSocket(address: string, onError: (cause: Error) => void): Socket {
  const family = isIPv6(address) ? 6 : 4;
  const socket = createSocket({
    type: `udp${family}`,
    // Only addresses come here. Node's own lookup would hold each datagram back for a tick.
    lookup: (host, _options, callback) => callback(null, host, family),
  });
  return socket.on('error', onError);
}

/** What a link needs of a UDP socket. */
export interface DatagramSocket {
  send(bytes: Uint8Array, port: number, address: string, callback?: (error: Error | null) => void): void;
}

export function linkOver(socket: DatagramSocket): Link {
  return (bytes, { remote }, onError) => {
    try {
      socket.send(bytes, remote.port, remote.address, onError && ((error) => error && onError(error)));
    } catch (error) {
      // A datagram may claim to come from port 0, and a shared socket may have been closed.
      queueMicrotask(() => onError?.(error));
    }
  };
}

export function linkAddressOf({ address, port }: CoapAddress): LinkAddress {
  const remote = Object.freeze({ address, port });
  const key = addressKey(remote);
  return { key, remote, owner: { owner: prefixOf(address), member: key, stranger: true } };
}

/** An IPv4 address, or the /64 of an IPv6 address as a socket spells it, since one host can use all of that. */
function prefixOf(address: string): string {
  if (!address.includes(':')) return address;
  if (address.startsWith('::ffff:') && address.includes('.')) return address.slice('::ffff:'.length);
  const [head = [], tail = []] = address.split('::').map((half) => (half === '' ? [] : half.split(':')));
  const zeros = Array<string>(Math.max(8 - head.length - tail.length, 0)).fill('0');
  return `${[...head, ...zeros, ...tail].slice(0, 4).join(':')}::/64`;
}

export function enlargeReceiveBuffer(socket: Socket): void {
  try {
    socket.setRecvBufferSize(RECEIVE_BUFFER_BYTES);
  } catch {
    // Some systems refuse what they cannot grant. The default size works too, with more retransmissions.
  }
}

export function closeSocket(socket: Socket): Promise<void> {
  return new Promise((resolve) => socket.close(resolve));
}
