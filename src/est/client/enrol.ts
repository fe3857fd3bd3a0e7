import type { Certificate, CertificateFormat, DeviceUsage, Name } from '../../certificate/index.js';
import { toName } from '../../certificate/names/name-text.js';
import { createUnsignedRequest } from '../../certificate/request/create.js';
import {
  type CertificateRequest,
  createRequest,
  type RequestOptions,
  type RequestTemplate,
} from '../../certificate/request/index.js';
import { assertTemplate } from '../../certificate/request/template.js';
import { withX509StringTypes } from '../../certificate/request/template-fill.js';
import { assertPrivateKey, canSign, type PrivateKey } from '../../crypto/index.js';
import type { Client } from '../../gateway/client/client.js';
import { type ClientSelf, SELF } from '../../gateway/client/self.js';
import type { Identity } from '../../headers/index.js';
import { PATH_OPTIONS, type PathOptions, TrustStore } from '../../path/index.js';
import { assertObject, checkChoice, checkInteger } from '../../support/arguments.js';
import { assertSignal, withDeadline } from '../../support/deadline.js';
import { CoseC509Error } from '../../support/errors.js';
import { optionNames } from '../../support/option-names.js';
import { type C509ContentFormats, Format, readContentFormats } from '../resources.js';
import { KEY_USAGE_FOR, suits, usageOf } from '../usage.js';
import { chainFrom } from './answer.js';
import { ask, rootOf } from './exchange.js';

/** Options of `renew`. The current identity, the time and the limits are the client's. */
export interface RenewOptions {
  /** The key to certify. Default: the one that the client authenticates with. */
  readonly key?: PrivateKey;
  /** What the new certificate must lead to. Default: the client's `trust`. */
  readonly trust?: TrustStore;
  /** Default: `'c509'` to enrol, and that of the current certificate to renew. */
  readonly format?: CertificateFormat;
  /** Default: `'signing'` to enrol, and that of the current certificate to renew, where the key allows it. */
  readonly usage?: DeviceUsage;
  /** A secret for the server's hook. It travels under OSCORE. */
  readonly challengePassword?: string;
  /** The server's template, as /att gives it. */
  readonly template?: RequestTemplate;
  readonly contentFormats?: C509ContentFormats;
  /** Milliseconds for all of it, with any wait that the server asks for. Default: `limits.requestTimeout`. */
  readonly timeout?: number;
  readonly signal?: AbortSignal;
}

/** Options of `enrol`. */
export interface EnrolOptions extends RenewOptions {
  /** Default: that of the factory's certificate. With `''`, the server chooses. */
  readonly subject?: string | Name;
}

export function estOptionNames(caller: string): (options: unknown) => void {
  const demands = [...PATH_OPTIONS, 'authorize'];
  const advice = Object.fromEntries(demands.map((name) => [name, `give ${name} to createClient`]));
  return optionNames(caller, [], advice);
}

export function selfOf(client: Client): ClientSelf {
  const self = client?.[SELF];
  if (self === undefined) throw new TypeError('client must come from createClient');
  return self;
}

/** The identity that a client authenticates with. Of several, the server would choose. */
export function currentOf(self: ClientSelf): { identity: Identity; certificate: Certificate } {
  const { identities, certified } = self.profile();
  const [identity] = certified;
  const certificate = identity?.chain[0];
  if (identity && certificate && identities.length === 1) return { identity, certificate };
  throw new TypeError('client must have one identity, with a certificate');
}

/** The client's rules for any path. Its demands on a server, such as `name`, are not for our own certificate. */
function rulesOf(self: ClientSelf, trust: TrustStore | undefined): PathOptions {
  if (trust !== undefined && !(trust instanceof TrustStore))
    throw new TypeError('trust must come from createTrustStore');
  const { options } = self.profile();
  const { time, crls, strict, handledExtensions, allowWeakAlgorithms, limits } = options;
  const anchors = trust ?? options.trust;
  if (anchors === undefined) throw new TypeError('trust is missing, and the client has none');
  return { trust: anchors, time, crls, strict, handledExtensions, allowWeakAlgorithms, limits };
}

function usageFor(
  key: PrivateKey,
  given: DeviceUsage | undefined,
  before: Certificate | undefined,
): DeviceUsage | undefined {
  if (given === undefined) {
    const kept = before && usageOf(before);
    if (!canSign(key.publicKey.type)) return 'key-agreement';
    return kept && suits(key.publicKey, kept) ? kept : undefined;
  }
  if (suits(key.publicKey, checkChoice(given, 'usage', ['signing', 'key-agreement']))) return given;
  throw new CoseC509Error('key-mismatch', `A key of type ${key.publicKey.type} cannot be used for ${given}`);
}

/** The draft's 4.8 lets a key for key agreement sign this once. One that cannot is vouched for by the current one. */
function requestFor(
  options: RequestOptions & { key: PrivateKey },
  { key, chain }: Identity,
): Promise<CertificateRequest> {
  const { publicKey } = options.key;
  if (canSign(publicKey.type)) return createRequest(options);
  if (publicKey.equals(key.publicKey)) return createUnsignedRequest(options);
  if (canSign(key.publicKey.type) && chain[0] && usageOf(chain[0]) !== 'key-agreement') {
    return createRequest({ ...options, statement: { key, chain, includeCertificate: false } });
  }
  const cause = `Neither the new ${publicKey.type} key nor the current one may sign the request`;
  throw new CoseC509Error('key-mismatch', `${cause}: keep the key, or enrol again with the factory's certificate`);
}

/** Checks the arguments and takes them as they are now. The result makes the request. */
export function prepare(
  client: Client,
  uri: string | URL,
  resource: 'sen' | 'sren',
  options: EnrolOptions,
): () => Promise<Identity> {
  const self = selfOf(client);
  const { identity, certificate } = currentOf(self);
  const before = resource === 'sren' ? certificate : undefined;
  const { key = identity.key, challengePassword, template, signal } = options;
  assertPrivateKey(key, 'key');
  assertSignal(signal);
  if (template !== undefined) assertTemplate(template);
  const root = rootOf(uri);
  const rules = rulesOf(self, options.trust);
  const formats = readContentFormats(options.contentFormats);
  const timeout = checkInteger(
    options.timeout ?? self.profile().limits.requestTimeout,
    'timeout',
    1,
    Number.MAX_SAFE_INTEGER,
  );
  const isC509 = checkChoice(options.format ?? before?.format, 'format', ['c509', 'x509']) === 'c509';
  const usage = usageFor(key, options.usage, before);
  const subject = toName(
    (before ? undefined : options.subject) ?? withX509StringTypes(certificate.subjectName),
    'subject',
  );
  // Only what the server would not assume is asked for.
  const isAssumed =
    usage === undefined || !canSign(key.publicKey.type) || usage === ((before && usageOf(before)) ?? 'signing');
  const content = {
    key,
    subject,
    challengePassword,
    template,
    extensions: isAssumed ? [] : [{ name: 'keyUsage', value: [KEY_USAGE_FOR[usage]] } as const],
    ...(isC509 ? { type: before?.type === 3 ? (3 as const) : undefined } : { format: 'pkcs10' as const }),
    limits: rules.limits,
  };
  const labels = isC509
    ? { contentFormat: formats.request, accept: formats.certificate }
    : { contentFormat: Format.pkcs10, accept: Format.certificate };

  return () =>
    withDeadline(timeout, signal, async (signal) => {
      const session = { client, root, signal, deadline: performance.now() + timeout };
      const request = await requestFor(content, identity);
      const response = await ask(session, resource, { ...labels, payload: request.bytes, timeout });
      const issuers = before ? identity.chain.slice(1) : [];
      const expected = { key: key.publicKey, subject: request.subjectName, usage, issuers, rules };
      const chain = await chainFrom(response, expected, session);
      // A kid or a URI would still name the old certificate.
      const { send } = identity;
      return send === 'bag' || send === 'thumbprint' ? { key, chain, send } : { key, chain };
    });
}

const checkEnrolNames = /* @__PURE__ */ estOptionNames('enrol');
const checkRenewNames = /* @__PURE__ */ estOptionNames('renew');

/**
 * Obtains a first certificate, through a client that has the factory's. It resolves to the new identity, once that is
 * known to be for our key and name and to lead to `trust`. Save it, then give it to `client.update`.
 */
export async function enrol(client: Client, uri: string | URL, options: EnrolOptions = {}): Promise<Identity> {
  assertObject(options, 'options');
  checkEnrolNames(options);
  return prepare(client, uri, 'sen', options)();
}

/** As `enrol`, through a client that has the current certificate. The subject stays. */
export async function renew(client: Client, uri: string | URL, options: RenewOptions = {}): Promise<Identity> {
  assertObject(options, 'options');
  checkRenewNames(options);
  return prepare(client, uri, 'sren', options)();
}
