import { dirname, resolve } from 'node:path';
import {
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  parseDocument,
  visit,
  type YAMLError,
} from 'yaml';
import { readText } from './files.js';
import { invalid, type KeyPath, Place, reasonOf, type Source } from './place.js';
import { CONFIGURATION, type Configuration } from './table.js';

/** The path of a YAML file, or an object with the same keys. */
export type ServiceConfig = string | object;

function offsetOf(document: Document, path: KeyPath): number | undefined {
  let node: unknown = document.contents;
  let offset = document.contents?.range?.[0];
  for (const step of path) {
    if (isAlias(node)) node = node.resolve(document);
    const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && key.value === step) : undefined;
    const start = pair?.key ?? (isSeq(node) && typeof step === 'number' ? node.items[step] : undefined);
    if (!isNode(start)) break;
    offset = start.range?.[0] ?? offset;
    node = pair ? pair.value : start;
  }
  return offset;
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

/** Where the first alias without an anchor is. Converting the document would quote its name, and give no line. */
function strayAlias(document: Document): number | undefined {
  let offset: number | undefined;
  visit(document, {
    Alias(_, alias) {
      if (alias.resolve(document) === undefined) offset ??= alias.range?.[0];
    },
  });
  return offset;
}

async function readYaml(name: string, base: Omit<Source, 'name'>): Promise<Configuration> {
  const file = resolve(base.directory, name);
  const text = await readText({ value: file, at: new Place({ ...base, name: '' }) });
  const lineCounter = new LineCounter();
  // YAML 1.2 5.4 counts a lone CR as a line break, and the parser does not. Pretty errors would quote secrets.
  const options = { schema: 'failsafe', merge: true, prettyErrors: false, logLevel: 'error', lineCounter } as const;
  const document = parseDocument(text.replace(/\r\n?/g, '\n'), options);
  const [fault] = [...document.errors, ...document.warnings];
  const faultAt = fault?.pos[0] ?? strayAlias(document);
  if (faultAt !== undefined) {
    throw invalid(`${name} line ${lineCounter.linePos(faultAt).line}: ${fault ? reasonFor(fault) : QUOTE_IT}`);
  }
  const lineOf = (path: KeyPath): number | undefined => {
    const offset = offsetOf(document, path);
    return offset === undefined ? undefined : lineCounter.linePos(offset).line;
  };
  let given: unknown;
  try {
    given = document.toJS();
  } catch (error) {
    throw invalid(`${name}: ${reasonOf(error)}`, error);
  }
  return CONFIGURATION.read(given || {}, new Place({ name, directory: dirname(file), env: base.env, lineOf }));
}

/** Checks the form of a configuration. An object is read before this returns, so it may be changed afterwards. */
export async function readConfiguration(
  config: ServiceConfig,
  directory: string,
  env: Source['env'],
): Promise<Configuration> {
  const base = { directory, env, lineOf: () => undefined };
  if (typeof config === 'string') return readYaml(config, base);
  if (typeof config !== 'object' || config === null)
    throw new TypeError('config must be the path of a file, or an object');
  return CONFIGURATION.read(config, new Place({ ...base, name: 'the configuration' }));
}
