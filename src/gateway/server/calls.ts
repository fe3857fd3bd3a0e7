import { ClientCore, type CoapResponse } from '../../coap/client/client.js';
import { isSafe } from '../../coap-message/methods.js';
import { parseUri } from '../../fetch/uri.js';
import { checkFlag } from '../../support/arguments.js';
import { assertSignal, onAbort } from '../../support/deadline.js';
import { CoseC509Error, type ErrorCode } from '../../support/errors.js';
import { BoundedTable } from '../../support/table.js';
import { quote } from '../../support/text.js';
import type { GatewayPeer } from '../peer.js';
import type { PeerContext } from '../peers/context.js';
import type { Whereabouts } from '../peers/whereabouts.js';
import { type AuthenticatedResponse, type ClientRequestOptions, requestOptionNames } from '../request.js';
import { cutOff, DeviceCall } from './call.js';
import type { Devices } from './devices.js';
import type { ServerParts } from './parts.js';
import type { Outcomes } from './stats.js';

/** An address needs no Uri-Host. Where the request goes is for the context to say. */
const ORIGIN = 'coap://0.0.0.0';

const OUTCOMES: Partial<Record<ErrorCode, keyof Outcomes['calls']>> = {
  timeout: 'timeout',
  'peer-unknown': 'unknown',
  'peer-unreachable': 'unreachable',
};

const checkNames = requestOptionNames('request', 'createServer');

function segmentsOf(path: string): readonly string[] {
  if (typeof path !== 'string' || !path.startsWith('/')) throw new TypeError('path must start with "/"');
  return parseUri(ORIGIN + path, 'coap', (message) => new TypeError(`path: ${message.replace(ORIGIN, '')}`)).path;
}

/** The requests that a server makes of its devices. */
export class Calls {
  readonly #parts: ServerParts;
  readonly #devices: Devices;
  readonly #core: ClientCore;
  readonly #pending: BoundedTable<AbortController, AbortController>;
  #closedBy: CoseC509Error | undefined;

  constructor(parts: ServerParts, devices: Devices) {
    this.#parts = parts;
    this.#devices = devices;
    this.#core = new ClientCore(parts.settings);
    this.#pending = new BoundedTable({
      maxEntries: parts.settings.limits.pendingRequests,
      onDrop: (controller) => {
        parts.outcomes.evictedCalls++;
        controller.abort(this.#crowded());
      },
    });
  }

  get size(): number {
    return this.#pending.size;
  }

  async request(id: string, path: string, options: ClientRequestOptions): Promise<AuthenticatedResponse<GatewayPeer>> {
    checkNames(options);
    assertSignal(options.signal);
    const { outcomes, emit } = this.#parts;
    const asked = { method: options.method ?? 'GET', path: segmentsOf(path) };
    const context = this.#devices.contextOf(id);
    const peer = context?.lastPeer;
    const began = performance.now();
    const tell = (code: string | undefined, error: CoseC509Error | undefined): void => {
      outcomes.calls[error === undefined ? 'answered' : (OUTCOMES[error.code] ?? 'failed')]++;
      const [remote, duration] = [context?.whereabouts?.remote, performance.now() - began];
      emit?.({ type: 'call', peer: peer?.view(), remote, ...asked, code, error, duration });
    };
    try {
      if (this.#closedBy !== undefined) throw this.#closedBy;
      if (context?.whereabouts === undefined) {
        throw new CoseC509Error('peer-unknown', `no device with the id ${quote(id)} is connected to this server`);
      }
      const response = await this.#call(context, context.whereabouts, path, options);
      tell(response.code, undefined);
      return response;
    } catch (error) {
      if (error instanceof CoseC509Error) tell(undefined, error);
      throw error;
    }
  }

  async close(error: CoseC509Error): Promise<void> {
    this.#closedBy = error;
    for (const controller of [...this.#pending.values()]) controller.abort(error);
    await this.#core.close();
  }

  async #call(
    context: PeerContext,
    whereabouts: Whereabouts,
    path: string,
    options: ClientRequestOptions,
  ): Promise<CoapResponse & { readonly peer: GatewayPeer }> {
    const { device } = context;
    const repeatable = checkFlag(options.repeatable, 'repeatable', isSafe(options.method ?? 'GET'));
    const controller = new AbortController();
    if (!this.#pending.admit(controller, controller, { owner: device })) throw this.#crowded();
    const listeners = [
      onAbort(options.signal, (error) => controller.abort(error)),
      context.onEnd(() => controller.abort(cutOff(device))),
    ];
    const call = new DeviceCall(this.#parts, context, whereabouts, repeatable);
    const { sequenceNumber } = whereabouts;
    try {
      const init = { ...options, signal: controller.signal };
      const response = await this.#core.request(ORIGIN + path, init, call.protect, call.wire);
      return { ...response, peer: call.peer.view() };
    } catch (error) {
      const failure = explained(error, device, whereabouts);
      const isAway = failure instanceof CoseC509Error && ['timeout', 'peer-unreachable'].includes(failure.code);
      if (isAway && whereabouts.sequenceNumber === sequenceNumber) whereabouts.isSilent = true;
      throw failure;
    } finally {
      call.finish();
      this.#pending.delete(controller);
      for (const stopListening of listeners) stopListening();
    }
  }

  #crowded(): CoseC509Error {
    const { pendingRequests } = this.#parts.settings.limits;
    return new CoseC509Error('limit-exceeded', `calls to devices fill limits.pendingRequests (${pendingRequests})`);
  }
}

/** Names the device, where the layers below know only an address. */
function explained(cause: unknown, id: string, { lastSeen }: Whereabouts): unknown {
  if (!(cause instanceof CoseC509Error)) return cause;
  const device = `the device ${id}, last heard at ${new Date(lastSeen).toISOString()},`;
  if (cause.code === 'timeout')
    return new CoseC509Error('timeout', `${device} did not answer: ${cause.message}`, { cause });
  if (cause.code !== 'network-failed') return cause;
  return new CoseC509Error('peer-unreachable', `${device} takes no requests: ${cause.message}`, { cause });
}
