// Every key of the service's file. Validation, the types and the JSON Schema all come from here.

import { isIP } from 'node:net';
import { defaultLimits } from '../../support/limits.js';
import {
  choice,
  defaulted,
  dictionary,
  duration,
  either,
  flag,
  integer,
  type JsonSchema,
  list,
  optional,
  type Placed,
  path,
  placedText,
  positive,
  required,
  scalar,
  secret,
  secretText,
  section,
  text,
  type ValueOf,
} from './fields.js';

const host = scalar(text.schema, 'an address or a host name, without scheme, brackets or port', (value) =>
  isIP(value) !== 0 || /^[^\s:/[\]$*]+$/.test(value) ? value : undefined,
);
const port = integer(0, 0xffff);
const paths = list(path);

/** Credentials and a query stay out of it, so that it can be shown in messages. */
const plainUrl = scalar(
  { type: 'string', pattern: '^https?://[^?#]+$' },
  'an http:// or https:// URL without credentials, query or fragment',
  (value) => {
    const url = /^https?:\/\/[^?#\s]+$/i.test(value) && URL.canParse(value) ? new URL(value) : undefined;
    return url?.username === '' && url.password === '' ? url : undefined;
  },
  true,
);

const routePath = scalar(
  { type: 'string', pattern: '^/' },
  'a path such as /readings, which covers all below it',
  (value) => {
    const segments = value.replace(/\/$/, '').split('/').slice(1);
    const isPlain = value.startsWith('/') && !segments.some((segment) => /^\.{0,2}$|[*?#\\]/.test(segment));
    return isPlain ? segments : undefined;
  },
);

const version = scalar({ const: 1 }, '1, the only version that this release reads', (value) =>
  value === '1' ? 1 : undefined,
);

const peerId = scalar({ type: 'string', pattern: '^[\\w-]{22}$' }, 'a device id of 22 characters', (value) =>
  /^[\w-]{22}$/.test(value) ? value : undefined,
);

const peerName = section({
  subject: optional('The whole subject.', text),
  dns: optional('A dNSName.', text),
  uri: optional('A uniformResourceIdentifier.', text),
  email: optional('An rfc822Name.', text),
  ip: optional('An iPAddress.', text),
  eui64: optional('An EUI-64, as common name or alternative name.', text),
});

const clientTls = section({
  ca: optional("The CAs to trust in place of Node's own, as PEM.", path),
  certificate: optional('Our client certificate and its issuers, as PEM.', path),
  key: optional('Its private key, as PEM.', path),
  serverName: optional("The name that the server's certificate must have. Default: the URL's host.", text),
});

const route = section({
  path: required('The path that this route serves, with all below it.', routePath),
  forward: optional('The HTTP back end that stands for that path.', plainUrl),
  directory: optional('A folder whose files are served, in place of a back end.', path),
  public: defaulted('Anyone may read the directory, without OSCORE.', flag, false),
  maxAge: optional("For how long clients may reuse the directory's files.", duration(0)),
  methods: optional('Only these methods.', list(choice('GET', 'POST', 'PUT', 'DELETE', 'PATCH', 'iPATCH'))),
  anchors: optional('Only devices under one of these CAs.', paths),
  names: optional('Only devices with one of these subjects or names.', list(either(placedText, peerName))),
  ids: optional('Only devices with one of these ids.', list(peerId)),
  timeout: defaulted("The time for the back end's whole reply.", duration(), '10s'),
  maxReplyBytes: defaulted('The largest reply to take from the back end.', integer(0), 1024 * 1024),
  ...secret('token', 'A bearer token for the back end'),
  username: optional('A user name for Basic authentication at the back end.', text),
  ...secret('password', 'The password for Basic authentication'),
  headers: optional(
    'Further headers for the back end.',
    dictionary(either(secretText, section(secret('value', "The header's value")))),
  ),
  tls: optional('For an https:// back end.', clientTls),
});

const crlSource = scalar<Placed>(
  { type: 'string' },
  'a path or an http(s) URL',
  (value, at) => (/^[a-z]+:\/\//i.test(value) ? { value, at } : path.read(value, at)),
  true,
);

const limits = section(
  Object.fromEntries(
    Object.entries(defaultLimits).map(([name, value]) => [name, optional(`Default: ${value}.`, integer(0))]),
  ),
);

export const CONFIGURATION = section({
  version: defaulted("The version of this file's format.", version, 1),
  listen: defaulted(
    'Where devices reach the gateway, over UDP.',
    section({
      host: defaulted("The address. '::' opens it to the network.", host, '127.0.0.1'),
      port: defaulted('The port. 0 takes a free one.', port, 5683),
    }),
    {},
  ),
  identity: required(
    'Who the gateway is.',
    section({
      key: optional('Its private key.', path),
      keyModule: optional('A module whose default export gives the key, in place of key.', path),
      ...secret('passphrase', 'The passphrase of the key'),
      chain: required('Its certificate, then the issuers below the root.', paths),
      send: defaulted('What a handshake carries of the chain.', choice('chain', 'thumbprint', 'uri'), 'chain'),
      uri: optional('Where the chain is served, for send: uri.', text),
    }),
  ),
  trust: defaulted(
    'Which devices may use the routes.',
    section({
      anchors: defaulted("The CAs of operational devices. The authority's root is one by itself.", paths, []),
      certificates: defaulted('Known but not trusted: intermediates, and signers of CRLs.', paths, []),
      ccs: defaulted('The credentials of devices with raw public keys, one in each file.', paths, []),
      crls: defaulted('Files and URLs of CRLs.', list(crlSource), []),
      crlRefresh: defaulted('The longest time between two fetches of a URL.', duration(100), '5m'),
      revocation: defaulted(
        'Whether each certificate needs a current CRL.',
        choice('if-available', 'require'),
        'if-available',
      ),
    }),
    {},
  ),
  routes: defaulted('What devices may reach. Anything else is 4.04.', list(route), []),
  authority: optional(
    'A CA made by c509 ca init. It serves EST, and its revocations take effect by themselves.',
    section({
      directory: required("The CA's directory.", path),
      ...secret('passphrase', "The passphrase of the CA's key"),
      ...secret('ledger', 'Another postgres:// URL of its ledger'),
      grace: defaulted('For how long after its expiry a certificate can still be renewed.', duration(0), '0s'),
      enrol: optional(
        'Devices that may enrol, and do nothing else.',
        section({
          anchors: required("The factories' CAs.", paths),
          allow: optional('Only factory certificates with these subjects.', list(placedText)),
        }),
      ),
    }),
  ),
  store: optional(
    'Where contexts and known chains are kept. Default: in memory.',
    section({
      directory: optional('A folder, for one instance.', path),
      ...secret('redis', 'The redis:// or rediss:// URL, for several instances'),
      prefix: optional('What each key on Redis starts with.', text),
      durable: defaulted('Redis never loses an acknowledged write, so contexts outlive its restarts.', flag, false),
    }),
  ),
  admin: optional(
    'The HTTP listener for metrics, and for calls to devices.',
    section({
      host: defaulted('The address.', host, '127.0.0.1'),
      port: defaulted('The port. 0 takes a free one.', port, 9090),
      ...secret('token', 'The bearer token'),
      url: optional('How back ends reach this listener. Default: its own address.', plainUrl),
      timeout: defaulted("The time for a device's answer.", duration(), '10s'),
      passContentFormats: defaulted('Accept application/coap-payload;cf=N in calls.', flag, false),
      tls: optional(
        'Serve HTTPS.',
        section({
          certificate: required('The certificate and its issuers, as PEM.', path),
          key: required('Its private key, as PEM.', path),
        }),
      ),
    }),
  ),
  verifyAddresses: defaulted('Demand Echo before every handshake, and not only under load.', flag, false),
  rateLimit: defaulted(
    'How often each device may ask.',
    section({
      rate: defaulted('Requests a second.', positive, 100),
      burst: optional('Requests at once after a rest. Default: those of five seconds, and at least 10.', integer(1)),
      devicesPerAddress: defaulted('Allowances for all strangers at one address.', integer(1, 2 ** 32), 256),
    }),
    {},
  ),
  drainTimeout: defaulted('The time that requests in progress get at shutdown.', duration(0), '15s'),
  log: defaulted(
    'The JSON lines on stdout.',
    section({ level: defaulted('The least level to write.', choice('debug', 'info', 'warn', 'error'), 'info') }),
    {},
  ),
  limits: optional("Replacements for the library's limits.", limits),
});

export type Configuration = ValueOf<typeof CONFIGURATION>;
export type RouteSettings = ValueOf<typeof route>;
export type AdminSettings = NonNullable<Configuration['admin']>;

/** The JSON Schema of the service's file, for editors. */
export function serviceSchema(): JsonSchema {
  const head = { $schema: 'http://json-schema.org/draft-07/schema#', title: 'The file of c509 gateway' };
  return structuredClone({ ...head, ...CONFIGURATION.schema });
}
