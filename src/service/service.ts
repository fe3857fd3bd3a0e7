import { hostname } from 'node:os';
import { resolve } from 'node:path';
import type { Authority } from '../authority/types.js';
import { type EstHandler, estHandler } from '../est/server/handler.js';
import { expiryOf } from '../gateway/own-identity.js';
import type { GatewayPeer } from '../gateway/peer.js';
import { createServer, type Server } from '../gateway/server/server.js';
import { nameKey } from '../path/names/distinguished.js';
import { assertCallback } from '../support/arguments.js';
import { notify } from '../support/callbacks.js';
import { CoseC509Error } from '../support/errors.js';
import { type Limits, resolveLimits } from '../support/limits.js';
import type { Answer } from './admin/answer.js';
import { type Administered, AdminListener } from './admin/listener.js';
import type { Fleet } from './admin/peers.js';
import type { Source } from './config/place.js';
import { readConfiguration, type ServiceConfig } from './config/read.js';
import { checkReloadable } from './config/reloadable.js';
import type { Configuration } from './config/table.js';
import { Endings } from './endings.js';
import { type Generation, loadGeneration, type Surroundings } from './generation.js';
import { CONDITIONS } from './http/forward.js';
import { encodeTarget } from './http/targets.js';
import { aboutError, aboutPeer, Log, type LogOutput } from './log.js';
import { Metrics } from './metrics.js';
import { Revocations } from './revocations.js';
import type { RouteHooks } from './routes.js';
import { knownOf, openConfiguredAuthority, openStores, type Stores } from './stores.js';

/** Options of `startService` and `checkService`. */
export interface ServiceOptions {
  /** What the file's name, or the paths in an object, are relative to. Default: the working directory. */
  readonly directory?: string;
  /** Where secrets such as `tokenEnv` are looked up. Default: `process.env`. */
  readonly env?: Readonly<Record<string, string | undefined>>;
  /** Takes the JSON lines. Default: `process.stdout`. */
  readonly log?: LogOutput;
  /** Hears what is allowed but unlikely to be meant, at the start, a reload or a check. The log has it too. */
  readonly onWarning?: (message: string) => void;
  /** The configuration's own `limits` are laid over these. */
  readonly limits?: Partial<Limits>;
}

/** A running gateway. */
export interface Service {
  /** Such as `coap://127.0.0.1:5683`. */
  readonly uri: string;
  /** Such as `http://127.0.0.1:9090`, if there is an admin listener. */
  readonly adminUri: string | undefined;
  /** Reads the configuration again, or takes another. If it rejects, the old one stays in force, whole. */
  reload(config?: ServiceConfig): Promise<void>;
  /** Lets requests in progress finish within `drainTimeout`, then closes all that it opened. */
  close(): Promise<void>;
}

/** Milliseconds for a key or one call to a store, far above what a sound one takes. */
const HOOK_TIMEOUT = 30_000;

/** The parts that exist once the files are read. */
interface Running {
  readonly server: Server<GatewayPeer>;
  readonly stores: Stores;
  readonly surroundings: Surroundings;
  readonly est: EstHandler | undefined;
}

class Gateway implements Service, Administered {
  uri = '';
  adminUri: string | undefined;
  readonly #where: { readonly directory: string; readonly env: Source['env'] };
  readonly #limits: Limits;
  readonly #log: Log;
  readonly #endings: Endings;
  readonly #onWarning: ServiceOptions['onWarning'];
  readonly #metrics = new Metrics();
  readonly #revocations: Revocations;
  readonly #deferred: (() => unknown)[] = [];
  readonly #closing = new AbortController();
  #config: ServiceConfig;
  #generation!: Generation;
  #running: Running | undefined;
  #admin: AdminListener | undefined;
  #instance: string | undefined;
  #reloading: Promise<unknown> = Promise.resolve();
  #closed: Promise<void> | undefined;

  constructor(
    config: ServiceConfig,
    { directory = '.', env = process.env, log = process.stdout, onWarning, limits }: ServiceOptions,
  ) {
    if (typeof log?.write !== 'function') throw new TypeError('log must have a write method, as a stream does');
    assertCallback(onWarning, 'onWarning');
    this.#onWarning = onWarning;
    this.#config = config;
    this.#where = { directory: resolve(directory), env };
    this.#limits = resolveLimits(limits);
    this.#log = new Log(log);
    this.#endings = new Endings(this.#log);
    this.#revocations = new Revocations(this.#log, this.#metrics);
  }

  /** A check goes the same way, but binds no port, locks no store and signs no CRL. */
  async start(isCheck: boolean): Promise<void> {
    const config = await readConfiguration(this.#config, this.#where.directory, this.#where.env);
    const { at: _, ...ownLimits } = config.limits ?? {};
    const limits = resolveLimits(ownLimits, this.#limits);
    const call = {
      limits,
      isCheck,
      defer: (close: () => unknown) => this.#deferred.push(close),
      onError: this.#report,
    };
    const authority = await openConfiguredAuthority(config, call);
    const surroundings = { limits, authority, hooks: this.#hooks, signal: this.#closing.signal };
    const generation = await loadGeneration(config, surroundings, undefined);
    this.#generation = generation;
    this.#log.level = config.log.level;
    this.#warn(config);
    const stores = await openStores(config, call);
    if (!isCheck) await this.#listenForAdmin(generation);
    if (!isCheck && authority !== undefined) await this.#revocations.watch(authority, limits);

    this.#revocations.supply(generation);
    this.#revocations.follow(generation);
    const est = authority && this.#enrolment(authority, limits);
    const server = await config.identity.at.blame(() => this.#createServer(stores, surroundings, est));
    this.#running = { server, stores, surroundings, est };
    // An expired identity lets a server start, so that it can be replaced. A check must say so.
    if (isCheck) return config.identity.at.blame(() => server.update({ identity: generation.identity }));
    this.uri = (await server.listen({ host: config.listen.host, port: config.listen.port })).uri;
    this.#log.write('info', 'started', { uri: this.uri, admin: this.adminUri });
  }

  reload(config = this.#config): Promise<void> {
    const read = (): Promise<Configuration> => readConfiguration(config, this.#where.directory, this.#where.env);
    // An object is taken as it is now, and a file as it is at its turn.
    const taken = typeof config === 'string' ? undefined : read();
    taken?.catch(() => {});
    const done = this.#reloading.then(async () => {
      try {
        await this.#replace(await (taken ?? read()));
        this.#config = config;
        this.#metrics.reloads.inc({ outcome: 'done' });
        this.#log.write('info', 'reloaded');
      } catch (error) {
        this.#metrics.reloads.inc({ outcome: 'failed' });
        this.#log.write('error', 'reload-failed', aboutError(error));
        throw error;
      }
    });
    this.#reloading = done.catch(() => {});
    return done;
  }

  close(): Promise<void> {
    this.#closed ??= this.#drain();
    return this.#closed;
  }

  fleet(): Fleet | undefined {
    const settings = this.#generation.config.admin;
    if (this.#running === undefined || settings === undefined || this.#closing.signal.aborted) return undefined;
    const { server, stores, surroundings } = this.#running;
    return {
      server,
      settings,
      limits: surroundings.limits,
      instance: this.#instance,
      isShared: stores.isShared === true,
      isOperational: this.#isOperational,
    };
  }

  async metrics(): Promise<Answer> {
    if (this.#running === undefined) return { status: 503 };
    const body = await this.#metrics.text({
      stats: this.#running.server.stats(),
      chain: this.#generation.identity.chain,
      crls: this.#revocations.bySource,
      droppedLines: this.#log.dropped,
    });
    return { status: 200, headers: { 'Content-Type': this.#metrics.contentType }, body };
  }

  async trouble(): Promise<string | undefined> {
    if (this.#closing.signal.aborted) return 'draining';
    if (this.uri === '') return 'starting';
    if (this.#generation.identity.chain.some((each) => expiryOf(each) <= Date.now()))
      return 'our certificate has expired';
    return this.#running?.stores.probe?.().then(
      () => undefined,
      () => 'the store is out of reach',
    );
  }

  readonly #report = (error: unknown): void => this.#log.sample('error', 'error', aboutError(error));

  #warn({ at }: Configuration): void {
    for (const message of at.source.warnings) {
      this.#log.write('warn', 'config-warning', { message });
      if (this.#onWarning !== undefined) notify(this.#onWarning, message);
    }
  }

  readonly #hooks: RouteHooks = {
    onWithheld: (path, why) =>
      this.#log.sample('warn', 'withheld', { path: encodeTarget(path, []), message: `it ${why}` }),
    instance: () => this.#instance,
    onForwarded: (route, milliseconds, error, { peer }) => {
      const outcome = error === undefined ? 'answered' : error.code === 'timeout' ? 'timeout' : 'failed';
      this.#metrics.forwards.observe({ route, outcome }, milliseconds / 1000);
      if (error !== undefined)
        this.#log.sample('warn', 'backend-failed', { route, ...aboutPeer(peer), ...aboutError(error) });
    },
  };

  /**
   * Not being a factory's is not enough: a request that passed just before a reload removed its factory would then be
   * nobody's, and so let through.
   */
  readonly #isOperational = (peer: GatewayPeer): boolean => {
    const { isUnderOperationalAnchor, factories } = this.#generation;
    if (peer.ccs !== undefined) return true;
    return isUnderOperationalAnchor(peer) && !(factories.length > 0 && this.#running?.est?.isFactoryPeer(peer));
  };

  #enrolment(authority: Authority, limits: Limits): EstHandler {
    return estHandler({
      authority,
      limits,
      grace: this.#generation.config.authority?.grace,
      anchors: () => this.#generation.factories,
      authorize: ({ operation, peer }) =>
        operation === 'renew' || (this.#generation.allowed?.has(nameKey(peer.certificate.fields.subject)) ?? true),
      onEvent: (event) => {
        this.#metrics.issuances.inc({ operation: event.operation, outcome: event.type });
        this.#log.enrolment(event);
      },
    });
  }

  #createServer(
    stores: Stores,
    { limits, authority }: Surroundings,
    enrolment: EstHandler | undefined,
  ): Server<GatewayPeer> {
    const { config, identity, trust, ccs } = this.#generation;
    const { rate, burst = Math.max(Math.ceil(5 * rate), 10), devicesPerAddress } = config.rateLimit;
    return createServer({
      identity,
      trust,
      trustedCcs: ccs.length > 0 ? ccs : undefined,
      revocation: config.trust.revocation,
      known: knownOf(stores.known, authority),
      store: stores.contexts,
      shareHandshakes: stores.isShared,
      instance: stores.isShared ? this.#instance : undefined,
      limits,
      hookTimeout: HOOK_TIMEOUT,
      verifyAddresses: config.verifyAddresses,
      rateLimit: { rate, burst, devicesPerAddress },
      criticalOptions: CONDITIONS,
      enrolment,
      handler: (request) =>
        this.#isOperational(request.peer) ? this.#generation.routes.handle(request) : { code: '4.03' },
      publicHandler: (request) => this.#generation.routes.handlePublic(request),
      onError: this.#report,
      onEvent: (event) => {
        this.#metrics.gateway(event);
        if (event.type === 'context-ended') this.#endings.add(event);
        else this.#log.gateway(event);
      },
    });
  }

  async #listenForAdmin({ config: { admin: settings }, admin: secrets }: Generation): Promise<void> {
    if (settings === undefined || secrets === undefined) return;
    this.#admin = new AdminListener(secrets, this, this.#log);
    this.adminUri = await this.#admin.listen(settings.host, settings.port);
    // "Any address" names no machine.
    const own = this.adminUri.replace(/\/\/(0\.0\.0\.0|\[::\]):/, `//${hostname()}:`);
    this.#instance = settings.url?.href.replace(/\/$/, '') ?? own;
  }

  async #replace(config: Configuration): Promise<void> {
    const [before, running] = [this.#generation, this.#running];
    const closed = (): CoseC509Error => new CoseC509Error('aborted', 'the service was closed');
    if (running === undefined || this.#closing.signal.aborted) throw closed();
    checkReloadable(before.config, config);
    const next = await loadGeneration(config, running.surroundings, before);
    if (this.#closing.signal.aborted) throw closed();
    const { identity, trust, ccs } = next;
    // One step with no wait in it, so that no request meets half of each.
    await config.identity.at.blame(() => {
      this.#revocations.supply(next);
      const trustedCcs = ccs.length + before.ccs.length > 0 ? ccs : undefined;
      running.server.update({ identity, trust, trustedCcs, revocation: config.trust.revocation });
      this.#generation = next;
      this.#revocations.follow(next);
      if (next.admin !== undefined) this.#admin?.update(next.admin);
      this.#log.level = config.log.level;
      before.routes.retire();
    });
    this.#warn(config);
  }

  async #drain(): Promise<void> {
    this.#closing.abort();
    const isStarted = this.uri !== '';
    if (isStarted) this.#log.write('info', 'draining');
    const deadline = performance.now() + (isStarted ? this.#generation.config.drainTimeout : 0);
    const left = (): number => Math.max(Math.round(deadline - performance.now()), 0);
    // Calls first, since their answers come through the server. Revocations go on meanwhile.
    await this.#admin?.drain(left());
    await this.#running?.server.close({ grace: left() }).catch(this.#report);
    this.#admin?.close();
    this.#revocations.stop();
    if (isStarted) this.#generation.routes.retire();
    for (const close of this.#deferred.reverse())
      await Promise.resolve()
        .then(close)
        .catch(isStarted ? this.#report : () => {});
    this.#endings.flush();
    if (isStarted) this.#log.write('info', 'stopped');
    this.#log.flush();
  }
}

/** Starts what `c509 gateway` runs. A fault in the configuration, or in what it names, is `config-invalid`. */
export async function startService(config: ServiceConfig, options: ServiceOptions = {}): Promise<Service> {
  const gateway = new Gateway(config, options);
  await gateway.start(false).catch(async (error) => {
    await gateway.close();
    throw error;
  });
  const { uri, adminUri } = gateway;
  return Object.freeze({
    uri,
    adminUri,
    reload: (next?: ServiceConfig) => gateway.reload(next),
    close: () => gateway.close(),
  });
}

/** Validates a configuration and all that it names, also beside a service that runs on it. */
export async function checkService(config: ServiceConfig, options: ServiceOptions = {}): Promise<void> {
  const gateway = new Gateway(config, { ...options, log: { write: () => {} } });
  await gateway.start(true).finally(() => gateway.close());
}
