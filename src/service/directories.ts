// Folders that routes serve, and what must not be in them.

import { opendir, realpath, stat } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, relative, sep } from 'node:path';
import { folderHandler } from '../coap/handlers/folder.js';
import type { CoapHandler } from '../coap/server/handler.js';
import { getOption, optionNumbers } from '../coap-message/message.js';
import { isBytes, noBytes } from '../support/bytes.js';
import type { Limits } from '../support/limits.js';
import { quote } from '../support/text.js';
import type { Placed } from './config/fields.js';
import { systemReason } from './config/files.js';
import type { Configuration, RouteSettings } from './config/table.js';
import { contentOf, SecretFiles } from './secret-files.js';

/** Names that are looked at for a warning. Each file is judged again when it is asked for. */
const SURVEYED = 1000;

/** What a folder's route needs of its service. */
export interface DirectoryHooks {
  onWithheld(path: readonly string[], why: string): void;
}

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

/** The files that are not hidden, nearest first. */
async function* namesIn(root: string): AsyncGenerator<string[]> {
  const folders: string[][] = [[]];
  let count = 0;
  for (const folder of folders) {
    for await (const entry of await opendir(join(root, ...folder)).catch(() => [])) {
      if (++count > SURVEYED) return;
      if (entry.name.startsWith('.') && entry.name !== '.well-known') continue;
      if (entry.isDirectory()) folders.push([...folder, entry.name]);
      else if (entry.isFile()) yield [...folder, entry.name];
    }
  }
}

async function survey({ value, at }: Placed, secrets: SecretFiles): Promise<void> {
  const found: string[] = [];
  for await (const names of namesIn(value)) {
    const why = await secrets.objectionTo(names);
    if (why !== undefined) found.push(`${quote(names.join('/'))} ${why}`);
  }
  const others = found.length > 1 ? `, with ${found.length - 1} more` : '';
  if (found.length > 0) at.warn(`${found.sort()[0]}, and is withheld${others}; keep secrets out of this folder`);
}

export async function loadDirectory(
  route: RouteSettings,
  folder: Placed,
  config: Configuration,
  limits: Limits,
  hooks: DirectoryHooks,
): Promise<CoapHandler> {
  const refuse = (why: string): Error => folder.at.error(`cannot serve ${folder.value}: ${why}`);
  const stats = await stat(folder.value).catch((error) => Promise.reject(refuse(systemReason(error))));
  if (!stats.isDirectory()) throw refuse('it is not a directory');
  await checkContents(route, folder, config);
  const maxAge = route.maxAge === undefined ? undefined : Math.floor(route.maxAge / 1000);
  const path = `/${route.path.join('/')}`;
  const files = await route.at.blame(() => folderHandler(folder.value, { path, maxAge, limits }));
  const named = secretsOf(config).map(({ value, at }) => [value, at.key || 'the configuration'] as const);
  const secrets = await SecretFiles.of(folder.value, named, limits);
  await survey(folder, secrets);
  return async (request) => {
    // The server lets these two through for the sake of back ends, and nothing here acts on them.
    if (getOption(request, optionNumbers.ifMatch) ?? getOption(request, optionNumbers.ifNoneMatch))
      return { code: '4.02' };
    const response = await files(request);
    if (response?.etag === undefined) return response;
    const { etag, body } = response;
    const content = body
      ? { etag, size: body.size, read: (length: number) => body.read(0, length, request) }
      : contentOf(isBytes(response.payload) ? response.payload : noBytes(), etag);
    const why = await secrets.objection(request.path.slice(route.path.length), content);
    if (why === undefined) return response;
    if (why === null) return { code: '5.03', maxAge: 1 };
    hooks.onWithheld(request.path, why);
    return undefined;
  };
}
