import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { Certificate } from '../certificate/index.js';
import type { GatewayEvent } from '../gateway/events.js';
import { expiryOf } from '../gateway/own-identity.js';
import type { GatewayPeer } from '../gateway/peer.js';
import type { GatewayStats, TableStats } from '../gateway/server/stats.js';
import type { Crl } from '../path/crl/crl.js';

/** What the service holds at the moment of a scrape. */
export interface Snapshot {
  readonly stats: GatewayStats;
  readonly chain: readonly Certificate[];
  readonly crls: readonly (readonly [source: string, crls: readonly Crl[]])[];
  readonly droppedLines: number;
}

type Sample = readonly [value: number, ...labels: string[]];
type Reading = readonly [name: string, help: string, labels: readonly string[], read: (now: Snapshot) => Sample[]];

const BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30];

const snake = (name: string): string => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
const each = (counts: Readonly<Record<string, number>>): Sample[] =>
  Object.entries(counts).map(([name, count]) => [count, snake(name)]);
const ofTables =
  (member: keyof TableStats) =>
  ({ stats }: Snapshot): Sample[] =>
    Object.entries(stats.tables).map(([name, table]) => [table[member], snake(name)]);
const secondsUntil = (time: number): number => (time - Date.now()) / 1000;

function crlExpiries({ crls }: Snapshot): Sample[] {
  const samples = crls.flatMap(([source, some]) =>
    some.map(({ issuer, nextUpdate }): Sample => [secondsUntil(nextUpdate?.getTime() ?? Infinity), source, issuer]),
  );
  // Of several CRLs with the same labels the last is set, which is then the first to lapse.
  return samples.sort(([a], [b]) => b - a);
}

/** What is counted elsewhere, and read at each scrape. A name that ends in `_total` is a counter. */
const READINGS: readonly Reading[] = [
  ['c509_handshakes_total', 'EDHOC handshakes.', ['outcome'], ({ stats }) => each(stats.handshakes)],
  ['c509_requests_total', 'Requests from devices.', ['outcome'], ({ stats }) => each(stats.requests)],
  ['c509_calls_total', 'Calls to devices.', ['outcome'], ({ stats }) => each(stats.calls)],
  ['c509_peers', 'Devices that are connected to this instance.', [], ({ stats }) => [[stats.peers]]],
  ['c509_table_size', 'What a table holds: entries, or bytes if its name says so.', ['table'], ofTables('size')],
  ['c509_table_limit', 'What a table may hold.', ['table'], ofTables('limit')],
  ['c509_table_evictions_total', 'What was pushed out of a table to make room.', ['table'], ofTables('evicted')],
  [
    'c509_shed_total',
    'What was refused or dropped under load, or for the rate limit.',
    ['resource', 'reason'],
    ({ stats }) =>
      Object.entries(stats.shed).flatMap(([resource, reasons]) =>
        each(reasons).map(([count, ...reason]): Sample => [count, resource, ...reason]),
      ),
  ],
  ['c509_timeouts_total', 'Keys and stores that missed their deadline.', [], ({ stats }) => [[stats.timeouts]]],
  [
    'c509_certificate_expiry_seconds',
    "Time until the first certificate of the gateway's own chain expires.",
    [],
    ({ chain }) => [[secondsUntil(Math.min(...chain.map(expiryOf)))]],
  ],
  ['c509_crl_expiry_seconds', "Time until a CRL's nextUpdate.", ['source', 'issuer'], crlExpiries],
  ['c509_log_lines_dropped_total', 'Log lines that were left out.', [], ({ droppedLines }) => [[droppedLines]]],
  ['process_resident_memory_bytes', 'Resident memory.', [], () => [[process.memoryUsage.rss()]]],
  [
    'process_cpu_seconds_total',
    'User and system CPU time.',
    [],
    () => [[Object.values(process.cpuUsage()).reduce((sum, part) => sum + part) / 1e6]],
  ],
];

/** The service's own registry, so that several can run in one process. No label holds a peer's text. */
export class Metrics {
  readonly #registry = new Registry();
  readonly #readings = READINGS.map(([name, help, labelNames, read]) => {
    const settings = { name, help, labelNames, registers: [this.#registry] };
    return { metric: name.endsWith('_total') ? new Counter(settings) : new Gauge(settings), read };
  });
  readonly #durations = {
    handshake: this.#histogram('c509_handshake_duration_seconds', 'From the first message of a handshake to its last.'),
    response: this.#histogram('c509_request_duration_seconds', 'From a whole request to its response.'),
    call: this.#histogram('c509_call_duration_seconds', 'From a call to a device to its end.'),
  };
  readonly forwards = this.#histogram('c509_backend_duration_seconds', 'Exchanges with back ends.', 'route', 'outcome');
  readonly issuances = this.#counter('c509_issuances_total', 'Requests for certificates.', 'operation', 'outcome');
  readonly crlFailures = this.#counter('c509_crl_failures_total', 'Failed refreshes of CRLs.', 'source');
  readonly reloads = this.#counter('c509_reloads_total', 'Reloads of the configuration.', 'outcome');
  readonly contentType: string = this.#registry.contentType;

  gateway(event: GatewayEvent<GatewayPeer>): void {
    if ('duration' in event) this.#durations[event.type].observe(event.duration / 1000);
  }

  text(now: Snapshot): Promise<string> {
    for (const { metric, read } of this.#readings) {
      metric.reset();
      for (const [value, ...labels] of read(now)) {
        if (metric instanceof Counter) metric.labels(...labels).inc(value);
        else metric.labels(...labels).set(value);
      }
    }
    return this.#registry.metrics();
  }

  #histogram(name: string, help: string, ...labelNames: string[]): Histogram {
    return new Histogram({ name, help, labelNames, buckets: BUCKETS, registers: [this.#registry] });
  }

  #counter(name: string, help: string, ...labelNames: string[]): Counter {
    return new Counter({ name, help, labelNames, registers: [this.#registry] });
  }
}
