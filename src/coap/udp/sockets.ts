import { createSocket, type Socket } from 'node:dgram';
import { ADDRCONFIG } from 'node:dns';
import { lookup } from 'node:dns/promises';
import { BlockList, isIP, isIPv6, SocketAddress } from 'node:net';
import { networkError } from '../../fetch/network-error.js';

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
