import type { Certificate } from '../certificate/index.js';
import type { CoapHandler, CoapRequest } from '../coap/server/handler.js';
import type { CoapResponseInit } from '../coap/server/response.js';
import type { CoapMethod } from '../coap-message/methods.js';
import { keyOf } from '../est/server/factories.js';
import { isUnder } from '../fetch/uri.js';
import type { GatewayPeer } from '../gateway/peer.js';
import { authoritiesOf } from '../gateway/peers/certificate-peer.js';
import { factsOf } from '../path/facts.js';
import { nameKey } from '../path/names/distinguished.js';
import { hasName, readPeerName } from '../path/names/peer.js';
import type { Limits } from '../support/limits.js';
import { below, destinationOf, folded, reaches } from './aliases.js';
import { readAnchors } from './anchors.js';
import { loadBackend } from './backends.js';
import type { Configuration, RouteSettings } from './config/table.js';
import { type DirectoryHooks, loadDirectory } from './directories.js';
import type { HttpClient } from './http/client.js';
import { type DeviceRequest, Forwarder, type ForwardHooks } from './http/forward.js';
import { isPlainPath, lenientPath } from './http/targets.js';

type Admits = (peer: GatewayPeer) => boolean;

export type RouteHooks = ForwardHooks & DirectoryHooks;

/** What routes are loaded with. */
export interface RouteContext {
  readonly limits: Limits;
  readonly hooks: RouteHooks;
  /** Why no device that may use the routes has this CA in its path, if that is certain. */
  objection(anchor: Certificate): string | undefined;
}

interface Route {
  readonly path: readonly string[];
  readonly methods: readonly CoapMethod[] | undefined;
  /** All must hold. */
  readonly demands: readonly Admits[];
  readonly handle: CoapHandler<DeviceRequest>;
  readonly handlePublic?: CoapHandler | undefined;
  readonly client?: HttpClient;
  readonly destination: readonly string[];
}

/** A part of what one route leads to, which other routes limit. One of those must admit the request too. */
interface Fence {
  /** Folded, and below the route's own path. */
  readonly path: readonly string[];
  readonly routes: readonly Route[];
  readonly limitsMethods: boolean;
}

const AMBIGUOUS: CoapResponseInit = { code: '4.00', payload: 'The path is ambiguous' };

const FOR_BACK_ENDS = 'token tokenFile tokenEnv username password passwordFile passwordEnv headers tls'.split(' ');

function forbid(route: RouteSettings, keys: readonly string[], why: string): void {
  const key = keys.find((each) => Reflect.get(route, each) !== undefined && Reflect.get(route, each) !== false);
  if (key !== undefined) throw route.at.child(key).error(why);
}

/** Whether one of these CAs stands above a peer in its validated path. */
export function issuedUnder(authorities: readonly Certificate[]): Admits {
  const keys = new Set(authorities.map(keyOf));
  return (peer) => authoritiesOf(peer).some((each) => keys.has(keyOf(each)));
}

/** Names compare as in path validation. A CCS has none, whatever its subject reads like. */
async function named(given: NonNullable<RouteSettings['names']>): Promise<Admits> {
  const subjects = new Set<string>();
  const others: ReturnType<typeof readPeerName>[] = [];
  for (const { at, ...members } of given) {
    const entries = Object.entries('value' in members ? { subject: members.value } : members);
    const names = await at.blame(() => readPeerName(Object.fromEntries(entries.filter(([, value]) => value))));
    if (names.length === 1 && names[0]?.type === 'directoryName') subjects.add(nameKey(names[0].value));
    else others.push(names);
  }
  return ({ certificate }) => {
    if (certificate === undefined) return false;
    const holder = { certificate, facts: factsOf(certificate) };
    return subjects.has(holder.facts.subject) || others.some((names) => names.every((name) => hasName(holder, name)));
  };
}

async function loadRoute(
  route: RouteSettings,
  config: Configuration,
  { limits, hooks, objection }: RouteContext,
): Promise<Omit<Route, 'destination'>> {
  const { path, methods, forward, directory, anchors, names, ids } = route;
  const idSet = new Set(ids);
  const demands = [
    anchors && issuedUnder(await readAnchors(anchors, limits, objection)),
    names && (await named(names)),
    ids && ((peer: GatewayPeer) => idSet.has(peer.id)),
  ].filter((demand) => demand !== undefined);
  if (forward !== undefined) {
    forbid(route, ['directory'], 'a route has either forward or directory');
    forbid(route, ['public', 'maxAge'], 'is for a route with a directory');
    const backend = await loadBackend(route, forward, limits);
    const forwarder = new Forwarder(path, backend, hooks);
    return { path, methods, demands, client: backend.client, handle: (request) => forwarder.handle(request) };
  }
  if (directory === undefined) throw route.at.error('forward or directory is missing');
  forbid(route, FOR_BACK_ENDS, 'is for a route with forward');
  if (route.public) forbid(route, ['anchors', 'names', 'ids'], 'cannot limit a public route, which anyone may read');
  const handle = await loadDirectory(route, directory, config, limits, hooks);
  return { path, methods, demands, handle, handlePublic: route.public ? handle : undefined };
}

const allows = ({ methods }: Route, method: CoapMethod): boolean => methods?.includes(method) ?? true;
const admitting = (routes: readonly Route[], peer: GatewayPeer): Route[] =>
  routes.filter(({ demands }) => demands.every((admits) => admits(peer)));

function fencesOf(route: Route, all: readonly Route[]): Fence[] {
  const fences = new Map<string, Fence>();
  for (const other of all) {
    const ways = [
      { path: below(folded(other.path), folded(route.path)), limitsMethods: true },
      // A route that lists its own methods grants them for all that it leads to.
      { path: below(other.destination, route.destination), limitsMethods: route.methods === undefined },
    ];
    for (const [way, { path, limitsMethods }] of ways.entries()) {
      if (path === undefined) continue;
      const key = JSON.stringify([way, path]);
      fences.set(key, { path, limitsMethods, routes: [...(fences.get(key)?.routes ?? []), other] });
    }
  }
  const isOpen = ({ demands, methods }: Route): boolean => demands.length === 0 && methods === undefined;
  return [...fences.values()].filter(({ routes }) => !routes.some(isOpen));
}

/** The routes of one configuration. */
export class Routes {
  /** The longest path first, and otherwise in the file's order. */
  readonly #routes: readonly Route[];
  readonly #fences: ReadonlyMap<Route, readonly Fence[]>;

  private constructor(routes: readonly Route[]) {
    this.#routes = routes.toSorted((a, b) => b.path.length - a.path.length);
    this.#fences = new Map(routes.map((route) => [route, fencesOf(route, routes)]));
  }

  static async load(config: Configuration, context: RouteContext): Promise<Routes> {
    const routes: Route[] = [];
    for (const settings of config.routes) {
      const route = { ...(await loadRoute(settings, config, context)), destination: await destinationOf(settings) };
      const hides = ({ path, methods, demands }: Route): boolean =>
        path.join('/') === route.path.join('/') && methods === undefined && demands.length === 0;
      if (routes.some(hides)) throw settings.at.error('is never reached: an earlier route has that path and no limit');
      routes.push(route);
    }
    return new Routes(routes);
  }

  handle(request: DeviceRequest): ReturnType<CoapHandler> {
    const candidates = this.#candidates(request.path);
    if (candidates.length === 0) return undefined;
    if (!isPlainPath(request.path) || this.#resemblesNarrower(request.path, candidates)) return AMBIGUOUS;
    const open = admitting(candidates, request.peer);
    if (open.length === 0) return { code: '4.03' };
    const route = open.find((each) => allows(each, request.method));
    return route === undefined ? { code: '4.05' } : (this.#refusalAt(route, request) ?? route.handle(request));
  }

  /** For a request without OSCORE. `undefined` gives a 4.01. */
  handlePublic(request: CoapRequest): ReturnType<CoapHandler> {
    const route = this.#candidates(request.path).find((each) => each.handlePublic && allows(each, request.method));
    const answer = route?.handlePublic?.(request);
    // The server adds its own links to whatever /.well-known/core has here.
    if (route === undefined || request.path.join('/') === '.well-known/core') return answer;
    return Promise.resolve(answer).then((response) => response ?? { code: '4.04' });
  }

  /** Requests in progress finish first. */
  retire(): void {
    for (const { client } of this.#routes) client?.retire();
  }

  /** Keeps a request from what another route limits, under whatever name it comes. */
  #refusalAt(route: Route, { path, peer, method }: DeviceRequest): CoapResponseInit | undefined {
    const isForwarded = route.client !== undefined;
    const rest = folded(path.slice(route.path.length));
    if (isForwarded && rest.includes('..')) return AMBIGUOUS;
    for (const fence of this.#fences.get(route) ?? []) {
      if (!reaches(rest, fence.path, isForwarded)) continue;
      const open = admitting(fence.routes, peer);
      if (open.length === 0) return { code: '4.03' };
      if (fence.limitsMethods && !open.some((each) => allows(each, method))) return { code: '4.05' };
    }
    return undefined;
  }

  /** Whether a back end or a file system could take the path for one that a narrower route guards. */
  #resemblesNarrower(path: readonly string[], [found]: readonly Route[]): boolean {
    const depth = found?.path.length ?? 0;
    const narrower = this.#routes.filter((route) => route.path.length > depth);
    if (narrower.length === 0) return false;
    const lenient = lenientPath(path);
    return narrower.some((route) => isUnder(lenient, lenientPath(route.path)));
  }

  /** Only the longest path counts, so that a wider route never serves whom a narrower one refuses. */
  #candidates(path: readonly string[]): Route[] {
    const matching = this.#routes.filter((route) => isUnder(path, route.path));
    return matching.filter((route) => route.path.length === matching[0]?.path.length);
  }
}
