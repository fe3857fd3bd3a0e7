// From a route's settings to its back end.

import { X509Certificate } from 'node:crypto';
import { validateHeaderName } from 'node:http';
import { createSecureContext } from 'node:tls';
import type { Limits } from '../support/limits.js';
import { parseFile, readBytes, readSecret, readToken } from './config/files.js';
import type { RouteSettings } from './config/table.js';
import { HttpClient } from './http/client.js';
import type { TlsOptions } from './http/connection.js';
import type { Backend } from './http/forward.js';

/** What the gateway writes itself, and what belongs to one connection. Some servers read `_` as `-`. */
const RESERVED =
  /^(c509[-_].*|host|content-(length|type|encoding)|accept(-encoding)?|if-(none-)?match|connection|keep-alive|transfer-encoding|te|trailer|upgrade|expect)$/i;

async function readAuthorization(route: RouteSettings): Promise<string | undefined> {
  const { username, at } = route;
  const [token, password] = [await readToken(route), await readSecret(route, 'password')];
  if ((username === undefined) !== (password === undefined)) throw at.error('username and password go together');
  if (username === undefined) return token && `Bearer ${token.value}`;
  if (token !== undefined) throw at.error('give either a token, or a username and password');
  if (username.includes(':')) throw at.child('username').error('must not hold a colon');
  return `Basic ${Buffer.from(`${username}:${password?.value}`).toString('base64')}`;
}

async function readHeaders(route: RouteSettings): Promise<string[]> {
  const authorization = await readAuthorization(route);
  const headers = authorization === undefined ? [] : ['Authorization', authorization];
  for (const [name, given] of route.headers ?? []) {
    await given.at.blame(() => validateHeaderName(name));
    if (RESERVED.test(name) || (authorization !== undefined && /^authorization$/i.test(name))) {
      throw given.at.error('the gateway writes this header itself');
    }
    const value = ('valueFile' in given ? await readSecret(given, 'value') : given)?.value;
    if (value === undefined || !/^[ -~]+$/.test(value)) throw given.at.error('must be one line of printable ASCII');
    headers.push(name, value);
  }
  return headers;
}

async function readTls({ tls }: RouteSettings, url: URL, limits: Limits): Promise<TlsOptions | undefined> {
  if (tls === undefined) return undefined;
  if (url.protocol !== 'https:') throw tls.at.error('needs an https:// back end');
  if ((tls.certificate === undefined) !== (tls.key === undefined))
    throw tls.at.error('certificate and key go together');
  // Node takes a file of anything for a list of no CAs, and only every request would fail.
  const asPem = (bytes: Buffer): string | Buffer => {
    const first = new X509Certificate(bytes);
    return bytes.includes('-----BEGIN') ? bytes : first.toString();
  };
  const ca = tls.ca && (await parseFile(tls.ca, limits, asPem));
  const cert = tls.certificate && (await parseFile(tls.certificate, limits, asPem));
  const key = tls.key && (await readBytes(tls.key, limits.fileBytes));
  const secureContext = await tls.at.blame(() => createSecureContext({ ca, cert, key }));
  return tls.serverName === undefined ? { secureContext } : { secureContext, servername: tls.serverName };
}

/** It opens no connection yet. */
export async function loadBackend(route: RouteSettings, url: URL, limits: Limits): Promise<Backend> {
  if (limits.exchangeLifetime > 0 && route.timeout > limits.exchangeLifetime)
    route.at
      .child('timeout')
      .warn(`a request ends after limits.exchangeLifetime (${limits.exchangeLifetime} ms) anyway`);
  const bounds = { timeout: route.timeout, maxReplyBytes: Math.min(route.maxReplyBytes, limits.bodyBytes) };
  const client = new HttpClient(url, bounds, await readTls(route, url, limits));
  return { client, url, headers: await readHeaders(route) };
}
