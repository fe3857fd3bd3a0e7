import { readFileSync, writeFileSync } from 'node:fs';
import { posix } from 'node:path';
import { parse } from '@babel/parser';

// Turns the declarations that tsc wrote into the published ones. The source says `Uint8Array` and `option?: T`
// throughout. What users need depends on the way that a value travels, which is traced here from the entry points:
//
//   out, from the library   Bytes are `Uint8Array<ArrayBuffer>`, which `fetch` and WebCrypto demand.
//   in, to the library      Bytes stay as they are, and what is optional may be `undefined`.
//   both ways               The type gets a last parameter for its bytes, which results set and inputs leave wide.
//
// What no entry point leads to is left out. test/project/shared-memory.test.ts checks that results are what this
// says, and interop/package checks the types.

/** Users at most mock these, though some functions take them back. The same goes for classes with private members. */
const MADE_HERE = ['Authority', 'Client', 'PlainServer', 'Server'];
/** Users make these too, and put theirs where ours were. */
const MADE_BY_USERS = [
  'CoapHandler',
  'ContextStore',
  'EnrolmentHandler',
  'Fetcher',
  'Identity',
  'Ledger',
  'PrivateKey',
];
/** Only the library calls these, though it also makes some. */
const CALLED_HERE = ['AskAuthority'];
/** Users hand these on to the platform, whose own optional members refuse `undefined`. */
const EXACT = ['FetchRequest', 'Jwk'];

const HELPERS = `/** \`Uint8Array<ArrayBuffer>\`, in words that TypeScript before 5.7 reads as \`Uint8Array\`. */
export type OwnBytes = ReturnType<Uint8Array['slice']>;
/** \`Partial\`, which also takes \`undefined\` under \`exactOptionalPropertyTypes\`. */
export type Optional<T> = { [K in keyof T]?: T[K] | undefined };
/** \`Required\`, which also refuses \`undefined\` there. */
export type Defined<T> = { [K in keyof T]-?: Exclude<T[K], undefined> };
`;

const OPPOSITE = { in: 'out', out: 'in' };
const nodesIn = (node) =>
  Object.values(node)
    .flat()
    .filter((child) => typeof child?.type === 'string');

/** The declaration files of a folder, parsed when they are first needed. */
class Modules {
  #parsed = new Map();

  constructor(folder) {
    this.folder = folder;
  }

  at(file) {
    if (this.#parsed.has(file)) return this.#parsed.get(file);
    const text = readFileSync(posix.join(this.folder, file), 'utf8');
    const module = { file, text, declared: new Map(), links: new Map(), stars: [], exported: new Set() };
    const options = { sourceType: 'module', attachComment: false, plugins: [['typescript', { dts: true }]] };
    module.statements = parse(text, options).program.body;
    for (const statement of module.statements) {
      const source = statement.source && sourceFile(file, statement.source.value);
      const isExport = statement.type.startsWith('Export');
      if (statement.type === 'ExportAllDeclaration' && source) module.stars.push(source);
      for (const { local, imported, exported = local } of statement.specifiers ?? []) {
        if (source) module.links.set(exported.name, { source, name: (imported ?? local)?.name });
        if (isExport) module.exported.add(exported.name);
      }
      const declaration = statement.declaration ?? statement;
      for (const node of declaration.declarations ?? [declaration]) {
        // An addition to another package's module goes by that module's name.
        const name = node.id?.name ?? node.id?.value;
        if (name === undefined) continue;
        if (!module.declared.has(name)) module.declared.set(name, { module, name, nodes: [] });
        module.declared.get(name).nodes.push(node);
        if (isExport) module.exported.add(name);
      }
    }
    this.#parsed.set(file, module);
    return module;
  }

  exportsOf(file) {
    const { exported, stars } = this.at(file);
    return [...exported, ...stars.flatMap((star) => this.exportsOf(star))];
  }

  /** What a name stands for in a file, if it is the package's own. */
  find(file, name) {
    const { declared, links, stars } = this.at(file);
    const link = links.get(name);
    if (link) return this.find(link.source, link.name);
    const star = stars.find((source) => this.exportsOf(source).includes(name));
    return declared.get(name) ?? (star && this.find(star, name));
  }
}

function sourceFile(from, specifier) {
  return specifier.startsWith('.') ? posix.join(posix.dirname(from), specifier).replace(/\.js$/, '.d.ts') : undefined;
}

function specifierOf(from, file) {
  return `./${posix.relative(posix.dirname(from), file).replace(/\.d\.ts$/, '.js')}`;
}

const parametersOf = ({ nodes: [node] }) =>
  node.type === 'TSDeclareFunction' ? [] : (node.typeParameters?.params ?? []);

/** Finds the ways in which each mention of a type, and each optional member, is reached from the entry points. */
function trace(modules, entries) {
  /** By node: `{ owner, name, target, ways }`. A way such as 'in>out' is the owner's, and then the node's. */
  const sites = new Map();
  /** By declaration and way: the ways of each of its type parameters. */
  const visits = new Map();

  function visit(owner, asked) {
    const isOurs = MADE_HERE.includes(owner.name) || owner.nodes.some(({ body }) => body?.body?.some?.(isPrivate));
    const way = isOurs ? 'out' : CALLED_HERE.includes(owner.name) ? 'in' : asked;
    if (!visits.has(owner)) visits.set(owner, {});
    const known = visits.get(owner);
    if (known[way]) return known[way];
    known[way] = new Map(parametersOf(owner).map(({ name }) => [name, new Set()]));
    for (const node of owner.nodes) walk(node, way, { owner, start: way, parameters: known[way] });
    if (MADE_BY_USERS.includes(owner.name)) visit(owner, OPPOSITE[way]);
    return known[way];
  }

  function note(node, way, { owner, start }, facts) {
    if (!sites.has(node)) sites.set(node, { node, owner, ways: new Set(), ...facts });
    sites.get(node).ways.add(`${start}>${way}`);
  }

  function walkReference(node, id, way, scope) {
    const { file } = scope.owner.module;
    const { name } = id;
    if (scope.parameters.has(name)) return scope.parameters.get(name).add(way);
    const home = node.type === 'TSImportType' ? sourceFile(file, node.argument.value) : file;
    const target = home && name && modules.find(home, name);
    const given = node.typeParameters?.params ?? [];
    note(node, way, scope, { id, name, target });
    if (!target) {
      for (const [index, argument] of given.entries()) {
        walk(argument, way, scope);
        // Users write to a `Map`, and look keys up in any map.
        if (name === 'Map' || (name === 'ReadonlyMap' && index === 0)) walk(argument, OPPOSITE[way], scope);
      }
      return;
    }
    const ways = visit(target, way);
    for (const [index, parameter] of parametersOf(target).entries()) {
      for (const each of ways.get(parameter.name)) {
        if (given[index]) walk(given[index], each, scope);
        else if (parameter.default) walk(parameter.default, each, { owner: target, start: way, parameters: ways });
      }
    }
  }

  function walk(node, way, scope) {
    // Only the names matter in these, or they are followed from where the type is used.
    if (node.operator === 'keyof' || node.type === 'TSTypeParameterDeclaration') return;
    const id = node.typeName ?? node.qualifier ?? (node.type === 'TSExpressionWithTypeArguments' && node.expression);
    if (id) return walkReference(node, id, way, scope);
    if (node.type === 'TSPropertySignature' && node.optional) note(node, way, scope, { isOptional: true });
    const inherited = node.superClass && modules.find(scope.owner.module.file, node.superClass.name);
    if (inherited) visit(inherited, way);
    const parameters = node.params ?? node.parameters;
    const constraints = (parameters && node.typeParameters?.params.map(({ constraint }) => constraint)) ?? [];
    for (const constraint of constraints.filter(Boolean)) walk(constraint, OPPOSITE[way], scope);
    for (const child of nodesIn(node)) walk(child, parameters?.includes(child) ? OPPOSITE[way] : way, scope);
  }

  const exported = entries.flatMap((file) => modules.exportsOf(file).map((name) => modules.find(file, name)));
  const isType = ({ nodes: [{ type }] }) => type === 'TSInterfaceDeclaration' || type === 'TSTypeAliasDeclaration';
  for (const value of exported.filter((each) => each && !isType(each))) visit(value, 'out');
  // No function mentions these, so users have them to describe what they make.
  for (const type of exported.filter((each) => each && !visits.has(each))) visit(type, 'in');
  return [...sites.values()];
}

const isPrivate = ({ key }) => key?.type === 'PrivateName';
const goes = (site, way) => [...site.ways].some((each) => each.endsWith(`>${way}`));
const isResult = (site) => !goes(site, 'in');
/** Whether a mention goes both ways, and always that of the declaration around it. */
const followsOwner = ({ ways, owner }) =>
  ways.size === 2 && ways.has('in>in') && ways.has('out>out') && !MADE_BY_USERS.includes(owner.name);

/** The declarations that go both ways, hold bytes, and are part of some result. */
function needingParameter(sites) {
  const following = sites.filter(followsOwner);
  const holding = new Set(following.filter(({ name }) => name === 'Uint8Array').map(({ owner }) => owner));
  for (const held of holding) for (const { owner, target } of following) if (target === held) holding.add(owner);
  const needed = new Set(
    sites.filter((site) => isResult(site) && holding.has(site.target)).map(({ target }) => target),
  );
  for (const outer of needed) {
    for (const { owner, target } of following) if (owner === outer && holding.has(target)) needed.add(target);
  }
  return needed;
}

/** Each change is `[module, start, end, text]`. */
function* changesFor(modules, sites) {
  const parameterized = needingParameter(sites);
  for (const { module, nodes } of parameterized) {
    const [{ id, typeParameters }] = nodes;
    const parameter = 'Bytes extends Uint8Array = Uint8Array';
    if (typeParameters) yield [module, typeParameters.end - 1, typeParameters.end - 1, `, ${parameter}`];
    else yield [module, id.end, id.end, `<${parameter}>`];
  }

  for (const site of sites) {
    const { node, id, name, owner, target } = site;
    const { module } = owner;
    const replace = ({ start, end }, text) => [module, start, end, text];
    const insert = (position, text) => [module, position, position, text];
    const bytes = isResult(site) ? 'OwnBytes' : followsOwner(site) && parameterized.has(owner) && 'Bytes';

    if (site.isOptional) {
      const type = node.typeAnnotation.typeAnnotation;
      const hasIt = (type.types ?? [type]).some((member) => member.type === 'TSUndefinedKeyword');
      if (hasIt || isResult(site) || EXACT.includes(owner.name)) continue;
      const bindsLoosely = ['TSFunctionType', 'TSConstructorType', 'TSConditionalType'].includes(type.type);
      if (bindsLoosely) yield insert(type.start, '(');
      yield insert(type.end, `${bindsLoosely ? ')' : ''} | undefined`);
    } else if (name === 'Uint8Array' && bytes && !node.typeParameters) {
      yield replace(id, bytes);
    } else if (name === 'Buffer' && isResult(site) && !node.typeParameters) {
      yield replace(node, "ReturnType<typeof import('node:buffer').Buffer.alloc>");
    } else if ((name === 'Partial' || name === 'Required') && goes(site, 'in')) {
      yield replace(id, name === 'Partial' ? 'Optional' : 'Defined');
    } else if (bytes && parameterized.has(target)) {
      const omitted = parametersOf(target).slice(node.typeParameters?.params.length ?? 0);
      const added = [...omitted.map((parameter) => defaultOf(modules, parameter, target, module)), bytes].join(', ');
      yield node.typeParameters ? insert(node.end - 1, `, ${added}`) : insert(node.end, `<${added}>`);
    }
  }
}

/** The default of a type parameter, in words that hold in another module. */
function defaultOf(modules, parameter, { module: home }, user) {
  return home.text.slice(parameter.default.start, parameter.default.end).replace(/\b[A-Z]\w+/g, (name) => {
    const found = modules.find(home.file, name);
    if (!found || found === modules.find(user.file, name)) return name;
    return `import('${specifierOf(user.file, found.module.file)}').${name}`;
  });
}

/** The declarations that the entry points lead to by name, and for each file the names that those mention. */
function closureOf(modules, entries) {
  const kept = new Set();
  const mentioned = new Map();
  function enter(file) {
    if (mentioned.has(file)) return;
    mentioned.set(file, new Set());
    const { declared, stars } = modules.at(file);
    for (const each of declared.values()) if (each.nodes[0].type === 'TSModuleDeclaration') kept.add(each);
    for (const star of stars) enter(star);
  }
  function mention(file, name) {
    enter(file);
    mentioned.get(file).add(name);
    const { declared, links, stars } = modules.at(file);
    const link = links.get(name);
    if (declared.has(name)) kept.add(declared.get(name));
    else if (link)
      for (const each of link.name ? [link.name] : modules.exportsOf(link.source)) mention(link.source, each);
    else for (const star of stars) if (modules.exportsOf(star).includes(name)) mention(star, name);
  }
  function search(node, file) {
    const source = node.type === 'TSImportType' && sourceFile(file, node.argument.value);
    if (source) mention(source, node.qualifier.name);
    if (node.type === 'Identifier' && !node.typeAnnotation) mention(file, node.name);
    for (const child of nodesIn(node)) if (child !== node.key || node.computed) search(child, file);
  }
  for (const file of entries) for (const name of modules.exportsOf(file)) mention(file, name);
  for (const { module, nodes } of kept) for (const node of nodes) search(node, module.file);
  return { kept, mentioned };
}

/** A module's text with `changes` made, and with only the `kept` declarations and the `mentioned` imports and exports. */
function print({ file, text, statements }, changes, kept, mentioned) {
  // From the end, so that positions hold. Of two at one place, the later is the inner, and ends up in front.
  const ordered = changes.toSorted(([, a], [, b]) => b - a);
  const printed = statements.map((statement, index) => {
    const from = statements[index - 1]?.end ?? 0;
    if (statement.specifiers?.length > 0) {
      const wanted = statement.specifiers.filter(({ local, exported = local }) => mentioned.has(exported.name));
      const whole = text.slice(statement.start, statement.end);
      const list = wanted.map(({ start, end }) => text.slice(start, end)).join(', ');
      return wanted.length === 0 ? '' : `\n${whole.replace(/(?<=^\w+ (?:type )?)\{.*\}/, `{ ${list} }`)}`;
    }
    const declaration = statement.declaration ?? statement;
    const nodes = declaration.declarations ?? [declaration];
    if (statement.type !== 'ExportAllDeclaration' && !nodes.some((node) => kept.has(node))) return '';
    let result = text.slice(from, statement.end);
    for (const [, start, end, added] of ordered.filter(([, start]) => start > from && start <= statement.end)) {
      result = result.slice(0, start - from) + added + result.slice(end - from);
    }
    return result;
  });
  const used = ['Defined', 'Optional', 'OwnBytes'].filter((name) => changes.some((change) => change[3].includes(name)));
  const helpers =
    used.length > 0 ? `import type { ${used.join(', ')} } from '${specifierOf(file, 'helpers.d.ts')}';` : '';
  return `${`${helpers}\n${printed.join('').trim()}`.trim()}\nexport {};\n`;
}

/** Reads the declarations in `from`, and writes those for users to `to`. `entries` are files in both. */
export function publishDeclarations(from, to, entries) {
  const modules = new Modules(from);
  const changes = [...changesFor(modules, trace(modules, entries))];
  const { kept, mentioned } = closureOf(modules, entries);
  const keptNodes = new Set([...kept].flatMap(({ nodes }) => nodes));
  for (const [file, names] of mentioned) {
    const own = changes.filter(([module]) => module.file === file);
    writeFileSync(posix.join(to, file), print(modules.at(file), own, keptNodes, names));
  }
  writeFileSync(posix.join(to, 'helpers.d.ts'), HELPERS);
}
