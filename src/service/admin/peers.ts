// The admin routes below /peers.

import type { IncomingMessage } from 'node:http';
import type { GatewayPeer } from '../../gateway/peer.js';
import type { ConnectedPeer } from '../../gateway/server/devices.js';
import type { Server } from '../../gateway/server/server.js';
import { CoseC509Error, type ErrorCode } from '../../support/errors.js';
import type { Limits } from '../../support/limits.js';
import type { AdminSettings } from '../config/table.js';
import { encodeTarget, fitsOption } from '../http/targets.js';
import { aboutPeer, addressOf } from '../log.js';
import { type Answer, json, refusal } from './answer.js';
import { toAnswer, toCall } from './call.js';

/** The running gateway, as these routes see it. */
export interface Fleet {
  readonly server: Server<GatewayPeer>;
  readonly limits: Limits;
  readonly settings: AdminSettings;
  /** This instance's name in the store. */
  readonly instance: string | undefined;
  /** Other instances use the same store. */
  readonly isShared: boolean;
  /** A peer that is not, such as one with a factory's certificate, is neither listed nor called. */
  isOperational(peer: GatewayPeer): boolean;
}

/** A request whose token was right. */
export interface Asked {
  readonly request: IncomingMessage;
  /** What follows /peers. */
  readonly path: readonly string[];
  readonly query: readonly string[];
  /** Aborted when the caller has gone. */
  readonly signal: AbortSignal;
}

const PAGE = 100;
const MAX_PAGE = 1000;
/** Seconds that a caller may ask a call to wait. */
const MAX_WAIT = 3600;

const STATUSES: Partial<Record<ErrorCode, number>> = {
  'peer-unknown': 404,
  timeout: 504,
  'store-unavailable': 503,
  'revocation-unknown': 503,
  aborted: 503,
};

const unknown = (): Answer => refusal(404, 'peer-unknown', 'no such device is connected');
const only = (methods: string): Answer => refusal(405, 'method-not-allowed', `use ${methods}`, { Allow: methods });

function describe(peer: ConnectedPeer<GatewayPeer>, instance: string | undefined): object {
  const { certificate, remote, lastSeen, expires, callable } = peer;
  const issued = certificate && {
    issuer: certificate.issuer,
    serial: certificate.serialNumber.toString(16),
    notAfter: certificate.notAfter,
  };
  return { ...aboutPeer(peer), ...issued, remote: addressOf(remote), lastSeen, expires, callable, instance };
}

async function list(fleet: Fleet, query: readonly string[]): Promise<Answer> {
  const given = new Map(
    query.map((argument) => [argument.split('=', 1)[0], argument.slice(argument.indexOf('=') + 1)]),
  );
  const limit = Number(given.get('limit') ?? PAGE);
  if (!Number.isInteger(limit) || limit < 1 || [...given.keys()].some((name) => name !== 'limit' && name !== 'after')) {
    return refusal(400, 'bad-request', 'the query takes limit, a number above 0, and after, the last next');
  }
  const peers: object[] = [];
  let last: string | null = null;
  for await (const peer of fleet.server.peers({ after: given.get('after') })) {
    if (!fleet.isOperational(peer)) continue;
    if (peers.length === Math.min(limit, MAX_PAGE)) return json(200, { peers, next: last });
    peers.push(describe(peer, fleet.instance));
    last = peer.id;
  }
  return json(200, { peers, next: null });
}

/** The device if it is this instance's to call, or else the answer that says whose it is. */
async function find(fleet: Fleet, id: string): Promise<ConnectedPeer<GatewayPeer> | Answer> {
  // First, since a device that has moved may still have its context here.
  const instance = fleet.isShared ? await fleet.server.locate(id) : undefined;
  if (instance !== undefined && instance !== fleet.instance) {
    const body = { error: 'peer-elsewhere', message: 'another instance heard the device last', instance };
    return json(421, body, { 'C509-Instance': encodeURI(instance) });
  }
  const peer = fleet.server.peer(id);
  return peer !== undefined && fleet.isOperational(peer) ? peer : unknown();
}

async function call(fleet: Fleet, id: string, { request, path: whole, query, signal }: Asked): Promise<Answer> {
  const { server, settings, limits } = fleet;
  const path = whole.slice(2);
  if (path.some((segment) => /^\.\.?$/.test(segment)) || ![...path, ...query].every(fitsOption)) {
    return refusal(400, 'bad-request', 'CoAP has no dot segments, and no segment or argument over 255 bytes');
  }
  const body = await readBody(request, limits.bodyBytes);
  if (body === undefined)
    return refusal(413, 'limit-exceeded', 'the body exceeds limits.bodyBytes', { Connection: 'close' });
  const mapped = toCall(request, body, settings.passContentFormats);
  if ('status' in mapped) return mapped;
  const peer = await find(fleet, id);
  if ('status' in peer) return peer;
  // RFC 7240 4.3.
  const wait = Number(/(?:^|[\s,])wait=([1-9]\d*)/.exec(String(request.headers.prefer))?.[1]);
  const timeout = wait > 0 ? 1000 * Math.min(wait, MAX_WAIT) : settings.timeout;
  const target = encodeTarget(path.length === 0 ? [''] : path, query);
  const response = await server.request(id, target, { ...mapped, timeout, signal });
  return fleet.isOperational(response.peer) ? toAnswer(response, mapped, `/peers/${id}/coap`, path) : unknown();
}

async function route(fleet: Fleet, asked: Asked): Promise<Answer> {
  const { method } = asked.request;
  const [id = '', resource] = asked.path;
  const reads = method === 'GET' || method === 'HEAD';
  if (id === '' && resource === undefined) return reads ? list(fleet, asked.query) : only('GET, HEAD');
  if (!/^[\w-]{22}$/.test(id)) return unknown();
  if (resource === 'coap') return call(fleet, id, asked);
  if (resource !== undefined) return refusal(404, 'not-found', 'use /peers/ID or /peers/ID/coap/PATH');
  if (method === 'DELETE') return (await fleet.server.disconnect(id)) > 0 ? { status: 204 } : unknown();
  if (!reads) return only('GET, HEAD, DELETE');
  const peer = await find(fleet, id);
  return 'status' in peer ? peer : json(200, describe(peer, fleet.instance));
}

export async function answerPeers(fleet: Fleet, asked: Asked): Promise<Answer> {
  try {
    return await route(fleet, asked);
  } catch (error) {
    // The library's word for a caller's mistake, and here the caller's values come from the request.
    if (error instanceof TypeError) return refusal(400, 'bad-request', error.message);
    if (!(error instanceof CoseC509Error)) throw error;
    // RFC 8075 8.1. Any other limit is one that the device's answer has broken.
    if (error.code === 'limit-exceeded' && error.message.includes('limits.pendingRequests'))
      return refusal(503, error.code, error.message, { 'Retry-After': '1' });
    return refusal(STATUSES[error.code] ?? 502, error.code, error.message);
  }
}

/** `undefined` if it is too large or cut short. The request is left open, so that it can be answered. */
function readBody(request: IncomingMessage, maxBytes: number): Promise<Buffer | undefined> {
  return new Promise((resolve) => {
    const chunks: Buffer[] = [];
    let size = 0;
    request.on('error', () => resolve(undefined));
    if (Number(request.headers['content-length']) > maxBytes) return resolve(undefined);
    request.on('data', (chunk: Buffer) => {
      size += chunk.length;
      if (size > maxBytes) resolve(undefined);
      else chunks.push(chunk);
    });
    request.on('end', () => resolve(Buffer.concat(chunks)));
  });
}
