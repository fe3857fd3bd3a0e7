import type { CoapStats, ShedResource } from '../../coap/meter.js';
import type { Limits } from '../../support/limits.js';

/** How full one of a server's tables is. */
export interface TableStats {
  /** Entries, or bytes if the name says so. */
  readonly size: number;
  /** The setting that bounds it. Strangers and devices may each have that much. */
  readonly limit: number;
  /** What has been pushed out so far to make room. */
  readonly evicted: number;
}

type Counts<Name extends string> = Readonly<Record<Name, number>>;
type Held = CoapStats['held'] & Counts<'handshakes' | 'queuedHandshakes' | 'contexts' | 'calls'>;
type Table = Exclude<keyof Held, 'queuedHandshakes'>;

/** The figures of a plain server, and those of the handshakes, contexts and calls. */
export interface GatewayStats extends CoapStats {
  readonly held: Held;
  /** Hooks, keys and calls to the store that have missed their deadline. */
  readonly timeouts: number;
  /** Devices that have a validated context in this process. */
  readonly peers: number;
  /** 'abandoned' ones waited in vain for a message. 'challenged' counts the demands for Echo. */
  readonly handshakes: Counts<'completed' | 'failed' | 'abandoned' | 'challenged'>;
  /** Whole requests by the class of their response. 'refused' ones did not pass OSCORE. See also `shed`. */
  readonly requests: Counts<'success' | 'clientError' | 'serverError' | 'refused' | 'keepAlive'>;
  /** Calls of `server.request`. */
  readonly calls: Counts<'answered' | 'timeout' | 'unknown' | 'unreachable' | 'failed'>;
  readonly tables: Readonly<Record<Table, TableStats>>;
}

/** What a server has done so far, by outcome. */
export class Outcomes {
  readonly handshakes = { completed: 0, failed: 0, challenged: 0 };
  readonly requests = { success: 0, clientError: 0, serverError: 0, refused: 0, keepAlive: 0 };
  readonly calls = { answered: 0, timeout: 0, unknown: 0, unreachable: 0, failed: 0 };
  evictedCalls = 0;

  responded(code: number): void {
    const kind = code >> 5;
    this.requests[kind === 2 ? 'success' : kind === 4 ? 'clientError' : 'serverError']++;
  }

  stats(now: Pick<GatewayStats, 'held' | 'shed' | 'timeouts' | 'peers'>, limits: Limits): GatewayStats {
    const { held, shed } = now;
    const table = (name: Table, limit: number, resource?: ShedResource): TableStats => ({
      size: held[name],
      limit,
      evicted: resource === undefined ? this.evictedCalls : shed[resource].evicted,
    });
    return {
      ...now,
      handshakes: { ...this.handshakes, abandoned: shed.handshake.timeout + shed.handshake.evicted },
      requests: { ...this.requests },
      calls: { ...this.calls },
      tables: {
        contexts: table('contexts', limits.contexts, 'context'),
        handshakes: table('handshakes', limits.halfOpenHandshakes, 'handshake'),
        requests: table('requests', limits.pendingRequests, 'request'),
        responses: table('responses', limits.pendingRequests, 'response'),
        observations: table('observations', limits.observations, 'observation'),
        calls: table('calls', limits.pendingRequests),
        uploadBytes: table('uploadBytes', limits.transferCacheBytes / 2, 'upload'),
        downloadBytes: table('downloadBytes', limits.transferCacheBytes / 2, 'download'),
        duplicateBytes: table('duplicateBytes', limits.duplicateCacheBytes, 'duplicate'),
      },
    };
  }
}
