// Folders that routes serve, and what must not be in them.

import { realpath, stat } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, relative, sep } from 'node:path';
import { folderHandler } from '../coap/handlers/folder.js';
import type { CoapHandler } from '../coap/server/handler.js';
import { getOption, optionNumbers } from '../coap-message/message.js';
import type { Limits } from '../support/limits.js';
import type { Placed } from './config/fields.js';
import { systemReason } from './config/files.js';
import type { Configuration, RouteSettings } from './config/table.js';

/** The real path of what may not exist yet. */
async function locate(path: string): Promise<string> {
  return realpath(path).catch(async () => join(await locate(dirname(path)), basename(path)));
}

async function isWithin(inner: string, outer: string): Promise<boolean> {
  const path = relative(await locate(outer), await locate(inner));
  return !isAbsolute(path) && path.split(sep)[0] !== '..';
}

/** Every file and folder of the configuration that holds a secret. */
function secretsOf({ identity, authority, store, admin, routes, at }: Configuration): Placed[] {
  const { name, directory } = at.source;
  const ofRoutes = routes.flatMap(({ tokenFile, passwordFile, tls, headers = [] }) => [
    ...[tokenFile, passwordFile, tls?.key],
    ...headers.map(([, value]) => ('valueFile' in value ? value.valueFile : undefined)),
  ]);
  return [
    ...[identity.key, identity.keyModule, identity.passphraseFile, admin?.tokenFile, admin?.tls?.key],
    ...[authority?.directory, authority?.passphraseFile, authority?.ledgerFile, store?.directory, store?.redisFile],
    ...ofRoutes,
    at.source.lineOf([]) === undefined ? undefined : { value: join(directory, basename(name)), at },
  ].filter((file) => file !== undefined);
}

/** `directory: .` is an easy thing to write in the folder that holds the keys. */
async function checkContents(route: RouteSettings, folder: Placed, config: Configuration): Promise<void> {
  for (const { value, at } of secretsOf(config)) {
    if ((await isWithin(value, folder.value)) || (await isWithin(folder.value, value))) {
      throw folder.at.error(`it would serve ${at.key || 'this file'}, which is secret`);
    }
  }
  if (!route.public) return;
  for (const other of config.routes) {
    if (other.directory && !other.public && (await isWithin(other.directory.value, folder.value))) {
      throw folder.at.error(`it is public, and holds ${other.directory.at.key}, which is not`);
    }
  }
}

export async function loadDirectory(
  route: RouteSettings,
  folder: Placed,
  config: Configuration,
  limits: Limits,
): Promise<CoapHandler> {
  const refuse = (why: string): Error => folder.at.error(`cannot serve ${folder.value}: ${why}`);
  const stats = await stat(folder.value).catch((error) => Promise.reject(refuse(systemReason(error))));
  if (!stats.isDirectory()) throw refuse('it is not a directory');
  await checkContents(route, folder, config);
  const maxAge = route.maxAge === undefined ? undefined : Math.floor(route.maxAge / 1000);
  const path = `/${route.path.join('/')}`;
  const files = await route.at.blame(() => folderHandler(folder.value, { path, maxAge, limits }));
  // The server lets these two through for the sake of back ends, and nothing here acts on them.
  return (request) =>
    (getOption(request, optionNumbers.ifMatch) ?? getOption(request, optionNumbers.ifNoneMatch))
      ? { code: '4.02' }
      : files(request);
}
