import { dirname, resolve } from 'node:path';
import {
  type Document,
  isAlias,
  isCollection,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  parseDocument,
  type Scalar,
  visit,
  type YAMLError,
} from 'yaml';
import { readText } from './files.js';
import { invalid, type KeyPath, Place, reasonOf, type Source } from './place.js';
import { CONFIGURATION, type Configuration } from './table.js';

/** The path of a YAML file, or an object with the same keys. */
export type ServiceConfig = string | object;

/** The node at `path`, and where the nearest key or item on the way to it starts. */
function follow(document: Document, path: KeyPath): { node: unknown; offset: number | undefined } {
  let node: unknown = document.contents;
  let offset = document.contents?.range?.[0];
  for (const step of path) {
    const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && key.value === step) : undefined;
    const start = pair?.key ?? (isSeq(node) && typeof step === 'number' ? node.items[step] : undefined);
    if (!isNode(start)) return { node: undefined, offset };
    offset = start.range?.[0] ?? offset;
    node = pair ? pair.value : start;
    if (isAlias(node)) node = node.resolve(document);
  }
  return { node, offset };
}

const isUnquoted = (node: unknown): node is Scalar => isScalar(node) && node.type === 'PLAIN';

/** Whether nothing but a comma stands between two nodes. */
const touches = (text: string, before: unknown, after: unknown): boolean =>
  isNode(before) && isNode(after) && /^,\S*$/.test(text.slice(before.range?.[1], after.range?.[0]));

/** Each key that may be the rest of an unquoted value, with the key of that value. Also those of a merged mapping. */
function cutKeys(document: Document, text: string, node: unknown): (readonly [string, string])[] {
  const found = isAlias(node) ? node.resolve(document) : node;
  if (isSeq(found)) return found.items.flatMap((item) => cutKeys(document, text, item));
  if (!isMap(found)) return [];
  const nameOf = (key: unknown): string => String(isScalar(key) ? (key.source ?? '') : '');
  let head: string | undefined;
  return found.items.flatMap(({ key, value }, index) => {
    const isCut = found.flow && head !== undefined && (!value || touches(text, found.items[index - 1]?.value, key));
    if (isCut && head !== undefined) return [[nameOf(key), head] as const];
    head = isUnquoted(value) ? nameOf(key) : undefined;
    return nameOf(key) === '<<' ? cutKeys(document, text, value) : [];
  });
}

function cutFrom(document: Document, text: string, path: KeyPath): string | number | undefined {
  const [{ node }, step] = [follow(document, path.slice(0, -1)), path.at(-1)];
  if (typeof step !== 'number') return cutKeys(document, text, node).find(([key]) => key === step)?.[1];
  const items = isSeq(node) && node.flow ? node.items : [];
  let head = step;
  while (isUnquoted(items[head - 1]) && touches(text, items[head - 1], items[head])) head--;
  return head < step ? head : undefined;
}

const QUOTE_IT = 'a value that starts with !, *, | or > needs quotes';

/** The parser's words, without the text that it quotes, which may be a secret. */
function reasonFor({ code, message }: YAMLError): string {
  if (code === 'MULTIPLE_DOCS') return 'a second document starts here';
  if (code === 'TAG_RESOLVE_FAILED' || message.startsWith('Block scalar header')) return QUOTE_IT;
  if (code === 'BAD_DQ_ESCAPE') return 'a backslash needs single quotes';
  const reason = message.replace(/(?<=\w): .*/s, '');
  const isColon = code === 'BLOCK_IN_FLOW' || code === 'BLOCK_AS_IMPLICIT_KEY';
  return isColon ? `${reason}; check the indentation, and put quotes around a value such as '::'` : reason;
}

/** What converting the document would quote, and give no line for: an alias without an anchor, or brackets as a key. */
function strayNode(document: Document): readonly [offset: number | undefined, reason: string] | undefined {
  let found: [number | undefined, string] | undefined;
  visit(document, {
    Alias(_, alias) {
      if (alias.resolve(document) === undefined) found ??= [alias.range?.[0], QUOTE_IT];
    },
    Pair(_, { key }) {
      if (isCollection(key)) found ??= [key.range?.[0], 'a value with brackets or a comma needs quotes'];
    },
  });
  return found;
}

async function readYaml(name: string, base: Omit<Source, 'name'>): Promise<Configuration> {
  const file = resolve(base.directory, name);
  const saved = await readText({ value: file, at: new Place({ ...base, name: '' }) });
  const lineCounter = new LineCounter();
  // YAML 1.2 5.4 counts a lone CR as a line break, and the parser does not.
  const text = saved.replace(/\r\n?/g, '\n');
  // Pretty errors would quote secrets.
  const options = { schema: 'failsafe', merge: true, prettyErrors: false, logLevel: 'error', lineCounter } as const;
  const document = parseDocument(text, options);
  const [fault] = [...document.errors, ...document.warnings];
  const [faultAt = 0, reason] = fault ? [fault.pos[0], reasonFor(fault)] : (strayNode(document) ?? []);
  if (reason !== undefined) throw invalid(`${name} line ${lineCounter.linePos(faultAt).line}: ${reason}`);
  const lineOf = (path: KeyPath): number | undefined => {
    const { offset } = follow(document, path);
    return offset === undefined ? undefined : lineCounter.linePos(offset).line;
  };
  let given: unknown;
  try {
    given = document.toJS();
  } catch (error) {
    throw invalid(`${name}: ${reasonOf(error)}`, error);
  }
  const source = {
    ...base,
    name,
    directory: dirname(file),
    lineOf,
    cutFrom: (path: KeyPath) => cutFrom(document, text, path),
  };
  return CONFIGURATION.read(given || {}, new Place(source));
}

/** Checks the form of a configuration. An object is read before this returns, so it may be changed afterwards. */
export async function readConfiguration(
  config: ServiceConfig,
  directory: string,
  env: Source['env'],
): Promise<Configuration> {
  const base = { directory, env, lineOf: () => undefined, cutFrom: () => undefined, warnings: [] };
  if (typeof config === 'string') return readYaml(config, base);
  if (typeof config !== 'object' || config === null)
    throw new TypeError('config must be the path of a file, or an object');
  return CONFIGURATION.read(config, new Place({ ...base, name: 'the configuration' }));
}
