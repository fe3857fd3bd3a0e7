// All that is known here of node-coap's private members, and of the form that it gives to messages.

import { EventEmitter } from 'node:events';
import { Writable } from 'node:stream';
import { generate, type Packet, type ParsedPacket, parse } from 'coap-packet';
import type { CoapMessage } from '../../coap-message/message.js';
import { noBytes } from '../../support/bytes.js';
import type { CoapAddress } from '../exchange.js';
import { newToken } from '../token.js';
import { decodeDatagram, encodeDatagram } from '../udp/datagram.js';
import type { DatagramSocket } from '../udp/sockets.js';

export type { Packet } from 'coap-packet';

/** A server from node-coap's `createServer`. The type is structural, so node-coap need not be installed. */
export interface NodeCoapServer {
  readonly _middlewares: unknown[];
  readonly _sock: unknown;
}

/** Takes a datagram, and tells whether that was its own. */
type Receiver = (bytes: Uint8Array, from: CoapAddress) => boolean;

/** The socket of a node-coap server, whichever it listens on at the moment. */
export interface SharedSocket extends DatagramSocket {
  /** node-coap gets nothing from it any more. */
  readonly isSeized: boolean;
  /** Puts `receive` ahead of node-coap. Gives the function that undoes this. */
  intercept(receive: Receiver): () => void;
}

interface NodeCoapDatagram {
  readonly raw: Uint8Array;
  readonly rsinfo: CoapAddress;
}

type Middleware = (datagram: NodeCoapDatagram, next: (error: null) => void) => void;

const ours = new WeakSet<object>();
const seized = new WeakMap<NodeCoapServer, SeizedServer>();

const member = (value: unknown, name: string): unknown =>
  typeof value === 'object' && value !== null ? Reflect.get(value, name) : undefined;

function socketOf(server: NodeCoapServer, isSeized: boolean, intercept: SharedSocket['intercept']): SharedSocket {
  return {
    isSeized,
    intercept,
    send(bytes, port, address, callback) {
      const send = member(server._sock, 'send');
      if (typeof send !== 'function') throw new Error('the node-coap server is not listening');
      // As node-coap calls it, since `listen` takes any object for a socket.
      send.call(server._sock, bytes, 0, bytes.length, port, address, callback);
    },
  };
}

/** Stands for a server that node-coap no longer serves. What is mounted on it gets every datagram. */
class SeizedServer implements NodeCoapServer {
  readonly _middlewares: unknown[] = [];
  readonly _sock = undefined;
  readonly socket: SharedSocket;
  receive: Receiver | undefined;

  constructor(server: NodeCoapServer) {
    this.socket = socketOf(server, true, (receive) => {
      this.receive = receive;
      return () => {
        this.receive = undefined;
      };
    });
  }
}

export function sharedSocketOf(server: NodeCoapServer): SharedSocket {
  if (server instanceof SeizedServer) return server.socket;
  if (!Array.isArray(server?._middlewares)) throw new TypeError("server must come from node-coap's createServer");
  return socketOf(server, false, (receive) => {
    const middleware: Middleware = ({ raw, rsinfo }, next) => {
      if (!receive(raw, rsinfo)) next(null);
    };
    ours.add(middleware);
    server._middlewares.unshift(middleware);
    return () => {
      const index = server._middlewares.indexOf(middleware);
      if (index >= 0) server._middlewares.splice(index, 1);
    };
  });
}

/**
 * Keeps every datagram from node-coap for good, so that none can reach a listener by way of its parser, caches or
 * proxy. What is mounted on `server` itself still comes first.
 */
export function seize(server: NodeCoapServer): NodeCoapServer {
  const before = seized.get(server);
  if (before?.receive !== undefined) throw new TypeError('the server is protected already');
  if (before !== undefined) return before;
  const handleRequest = member(server, 'handleRequest');
  if (!(server instanceof EventEmitter) || !Array.isArray(server._middlewares) || typeof handleRequest !== 'function') {
    throw unexpected('it lacks _middlewares or handleRequest');
  }

  const standIn = new SeizedServer(server);
  const probe = Buffer.alloc(0);
  let isInPath = false;
  // It never calls `_next`, but node-coap passes the datagram only to a function of two parameters.
  const last: Middleware = ({ raw, rsinfo }, _next) => {
    if (raw === probe) isInPath = true;
    // node-coap goes on hearing a socket that it was given, even after `close`.
    else if (server._sock) standIn.receive?.(raw, rsinfo);
  };
  const mounts = server._middlewares.filter((each) => typeof each === 'function' && ours.has(each));
  server._middlewares.splice(0, Infinity, last);
  handleRequest.call(server)(probe, { address: '127.0.0.1', port: 0 });
  server._middlewares.unshift(...mounts);
  if (!isInPath) throw unexpected('its datagrams do not pass through _middlewares');
  endObservers(server);
  seized.set(server, standIn);
  return standIn;
}

function unexpected(reason: string): TypeError {
  return new TypeError(`app must come from createServer of node-coap 1.5: ${reason}`);
}

/**
 * Ends the observations that began without OSCORE. node-coap knows them only by the notifications that it stores, each
 * just before it sends that. One that has been quiet for too long is therefore caught at its next.
 */
function endObservers(server: NodeCoapServer): void {
  const stored = member(server, '_lru');
  const [values, clear] = [member(stored, 'values'), member(stored, 'clear')];
  if (typeof values !== 'function' || typeof clear !== 'function') throw unexpected('it lacks _lru');
  const end = (datagram: unknown): boolean => {
    const response = member(datagram, 'response');
    if (response instanceof Writable) response.on('error', () => {}).end();
    return response !== undefined;
  };
  for (const datagram of [...values.call(stored)]) end(datagram);
  clear.call(stored);
  const mute = (sender: object): unknown => Object.assign(sender, { send() {} });
  Reflect.set(Object(stored), 'set', (_key: string, datagram: object) => {
    if (end(datagram)) Object.defineProperty(datagram, 'sender', { set: mute });
    // A response that was still owed goes out once. node-coap would never hear its acknowledgement, and throw.
    else queueMicrotask(() => Object(member(datagram, 'sender')).reset?.());
  });
}

/** A message with the option names that node-coap knows. Its token stands for those of all its blocks. */
export function toPacket({ code, options, payload }: CoapMessage): ParsedPacket {
  const message = { code, options, payload: noBytes() };
  const head = parse(encodeDatagram({ type: 'CON', messageId: 0, token: newToken(), message }));
  return { ...head, payload: Buffer.from(payload) };
}

/** What node-coap would have put on the wire for `packet`. The payload may be its list of buffers. */
export function fromPacket({ code, options = [], payload }: Packet): CoapMessage {
  const named = options.map((option) => ({ ...option, value: Buffer.from(option.value) }));
  const { message } = decodeDatagram(generate({ code, options: named, messageId: 1 }, Infinity));
  return { ...message, payload: payload ? new Uint8Array(payload.slice()) : noBytes() };
}
