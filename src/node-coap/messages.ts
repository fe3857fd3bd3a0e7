import type { AddressInfo } from 'node:net';
import { IncomingMessage } from 'coap';
import type { CoapAddress } from '../coap/exchange.js';
import { toPacket } from '../coap/server/node-coap.js';
import { type CoapMessage, type CoapOption, optionNumbers } from '../coap-message/message.js';
import { definitionOf } from '../coap-message/option-table.js';
import type { GatewayPeer } from '../gateway/peer.js';

export const addressInfo = ({ address, port }: CoapAddress): AddressInfo => ({
  address,
  port,
  family: address.includes(':') ? 'IPv6' : 'IPv4',
});

export function incoming(message: CoapMessage, from: CoapAddress, peer: GatewayPeer | undefined): IncomingMessage {
  return Object.assign(new IncomingMessage(toPacket(message), addressInfo(from)), { peer });
}

/** Without the options for Observe and block-wise transfer, which a node-coap application sets by hand. */
export const ownOptions = ({ options }: CoapMessage): CoapOption[] =>
  options.filter(({ number }) => !definitionOf(number)?.managed && number !== optionNumbers.size2);

/** The options with what they inherit, so that a spread loses no demand that a class makes. */
export function flatten<Options extends object>(options: Options): Options {
  const own = { ...options };
  for (
    let type = Object.getPrototypeOf(options);
    type && type !== Object.prototype;
    type = Object.getPrototypeOf(type)
  ) {
    for (const name of Object.getOwnPropertyNames(type).filter((each) => each !== 'constructor')) {
      const value: unknown = Reflect.get(options, name);
      Reflect.set(own, name, typeof value === 'function' ? value.bind(options) : value);
    }
  }
  return own;
}
