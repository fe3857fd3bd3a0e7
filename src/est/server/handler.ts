import type { Certificate, Name } from '../../certificate/index.js';
import { toName } from '../../certificate/names/name-text.js';
import { assertTemplate } from '../../certificate/request/template.js';
import { parsePath } from '../../coap/path.js';
import type { CoapResponseInit } from '../../coap/server/response.js';
import { isUnder } from '../../fetch/uri.js';
import { CORE_PATH, formatLink, withLinks } from '../../gateway/discovery/discovery.js';
import type { GatewayPeer } from '../../gateway/peer.js';
import type { EnrolmentHandler } from '../../gateway/server/enrolment.js';
import type { AuthenticatedRequest } from '../../gateway/server/server.js';
import { nameKey } from '../../path/names/distinguished.js';
import { assertCallback, assertObject, checkInteger, checkOptionalBytes } from '../../support/arguments.js';
import { notify, warn } from '../../support/callbacks.js';
import { resolveLimits } from '../../support/limits.js';
import { optionNames, RESTRICTING_REQUESTS } from '../../support/option-names.js';
import { DEFAULT_PATH, isResource, METHODS, readContentFormats } from '../resources.js';
import { caCertificates, linksTo, requestAttributes } from './documents.js';
import { factoryFinder } from './factories.js';
import { issueFor, type Policy } from './issuer.js';
import type { EstEvent, EstHandlerOptions } from './options.js';
import { forbid, Refusal } from './refusal.js';

/** The EST resources. Give it to `createServer` as `enrolment`, or as `handler` if the server has nothing else. */
export interface EstHandler extends EnrolmentHandler {
  /** Whether a peer has authenticated with a factory's certificate, and so may only enrol. */
  isFactoryPeer(peer: GatewayPeer): boolean;
}

const ONLY_ENROL: CoapResponseInit = { code: '4.03', payload: 'A factory certificate can only enrol' };
const ONLY_RENEW: CoapResponseInit = { code: '4.03', payload: 'An expired certificate can only be renewed' };
const EXPIRED_FACTORY: CoapResponseInit = { code: '4.03', payload: 'The factory certificate has expired' };

const FOR_THE_SERVER = ['time', 'crls', 'revocation', 'checkRevocation', 'policy', 'name', 'strict', 'keyUsage'];

const checkNames = /* @__PURE__ */ optionNames(
  'estHandler',
  ['anchors', 'allow', 'authorize', 'template', 'limits'],
  {
    ...Object.fromEntries(FOR_THE_SERVER.map((name) => [name, `give ${name} to createServer`])),
    challengePassword: 'compare request.challengePassword in authorize',
    notAfter: 'give a lifetime from authorize',
  },
  {
    ...RESTRICTING_REQUESTS,
    anchors: ['factoryAnchors', 'factories', 'enrolAnchors'],
    allow: ['allowList', 'allowed', 'allowedDevices', 'devices', 'whitelist'],
  },
);

function readAllowed(allow: readonly (string | Name)[] | undefined): Policy['allowed'] {
  if (allow === undefined) return undefined;
  if (!Array.isArray(allow)) throw new TypeError('allow must be an array of subjects');
  return new Set(allow.map((subject) => nameKey(toName(subject, 'Each member of allow'))));
}

function readPolicy(options: EstHandlerOptions): Policy {
  const { authority, authorize, template } = options;
  if (typeof authority?.issue !== 'function') throw new TypeError('authority must come from openAuthority');
  if (authority.locked) throw new TypeError('authority was opened without its key, so it cannot issue');
  assertCallback(authorize, 'authorize');
  if (template !== undefined) assertTemplate(template);
  const formats = readContentFormats(options.contentFormats);
  const limits = resolveLimits(options.limits);
  return { authority, authorize, template, formats, limits, allowed: readAllowed(options.allow) };
}

/** Serves EST over OSCORE, and keeps the devices of factories from everything else. */
export function estHandler(options: EstHandlerOptions): EstHandler {
  assertObject(options, 'options');
  checkNames(options);
  const policy = readPolicy(options);
  const { authority, formats, template } = policy;
  const { onEvent } = options;
  assertCallback(onEvent, 'onEvent');
  const grace = checkInteger(options.grace ?? 0, 'grace', 0, Number.MAX_SAFE_INTEGER);
  const factoryOf = factoryFinder(authority.chain, options.anchors);
  const root = parsePath(options.path ?? DEFAULT_PATH, 'path');
  const wellKnown = parsePath(DEFAULT_PATH, 'path');
  const roots = [root, wellKnown];
  const core = parsePath(CORE_PATH, 'path');
  const links = linksTo(root, formats, template !== undefined);
  const csrAttributes = checkOptionalBytes(options.csrAttributes, 'csrAttributes');
  const documents = {
    crts: caCertificates(authority.chain, formats),
    att: requestAttributes(template, csrAttributes && new Uint8Array(csrAttributes), formats),
  };

  function resourceOf({ path }: AuthenticatedRequest): keyof typeof METHODS | undefined {
    const name = path.at(-1);
    const isOurs = isResource(name) && roots.some((each) => path.length === each.length + 1 && isUnder(path, each));
    return isOurs ? name : undefined;
  }

  function emit(event: EstEvent): void {
    if (onEvent !== undefined) notify(onEvent, event);
    // Nobody else would hear that the ledger is away.
    else if (event.type === 'refused' && event.code === '5.03') warn(event.error);
  }

  /** It is the peer's certificate that decides between the two, so /sen is no way round a revocation. */
  async function certify(request: AuthenticatedRequest, factory: Certificate | undefined): Promise<CoapResponseInit> {
    const about = { operation: factory ? 'enrol' : 'renew', peer: request.peer } as const;
    try {
      if (factory && resourceOf(request) === 'sren')
        forbid('peer-unauthorized', 'A factory certificate can only enrol');
      const { issued, response } = await issueFor(request, factory, policy);
      emit({ ...about, type: 'issued', certificate: issued.certificate, repeated: issued.repeated });
      return response;
    } catch (thrown) {
      if (!(thrown instanceof Refusal)) throw thrown;
      emit({ ...about, type: 'refused', code: thrown.response.code, error: thrown.error });
      return thrown.response;
    }
  }

  function handle(request: AuthenticatedRequest): ReturnType<EnrolmentHandler> {
    const { method, path, query, peer } = request;
    const resource = resourceOf(request);
    if (peer.ccs !== undefined) return resource && { code: '4.03', payload: 'Enrolment needs a certificate' };
    const factory = factoryOf(peer);
    if (resource !== undefined) {
      if (method !== METHODS[resource]) return { code: '4.05' };
      if (resource === 'sen' || resource === 'sren') return certify(request, factory);
      return { ...documents[resource](request.accept, peer.certificate) };
    }
    // Such as /skg. A second root may have the application's resources below it.
    if (isUnder(path, wellKnown)) return { code: '4.04' };
    const isDiscovery = method === 'GET' && path.length === core.length && isUnder(path, core);
    if (isDiscovery && (factory || query.some((argument) => argument.startsWith('rt=ace.est')))) {
      return withLinks(undefined, links, query);
    }
    return factory && { ...ONLY_ENROL };
  }

  function expired(request: AuthenticatedRequest): ReturnType<EnrolmentHandler> {
    if (factoryOf(request.peer)) return EXPIRED_FACTORY;
    // An X.509 certificate comes without its issuers, so /crts is a step of its renewal.
    return ['sren', 'crts'].includes(resourceOf(request) ?? '') ? handle(request) : ONLY_RENEW;
  }

  const isFactoryPeer = (peer: GatewayPeer): boolean => factoryOf(peer) !== undefined;
  return Object.freeze(
    Object.assign(handle, { links: links.map(formatLink).join(','), grace, expired, isFactoryPeer }),
  );
}
