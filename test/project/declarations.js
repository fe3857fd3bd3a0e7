import { posix } from 'node:path';
import { read } from './sources.js';

// Reads the .d.ts files that tsc writes, in which every statement starts at the left margin.

const STATEMENT = /^(\/\*\*(?:(?!\*\/)[\s\S])*\*\/\n)?((?:export|import|declare|interface|type) .*(?:\n[ }\])>].*)*)/gm;
const DECLARED = /^(?:export )?(?:declare )?(?:abstract )?(?:class|function|const|interface|type) (\w+)/;
const modules = new Map();

function moduleAt(file) {
  if (modules.has(file)) return modules.get(file);
  const module = { declarations: new Map(), links: new Map(), stars: [], exported: new Set() };
  for (const [, comment, text] of read(file).matchAll(STATEMENT)) {
    const from = /from '(\.[^']+)\.js';$/.exec(text)?.[1];
    const source = from && `${posix.join(posix.dirname(file), from)}.d.ts`;
    const name = DECLARED.exec(text)?.[1];
    const isExport = text.startsWith('export');
    if (name) {
      const known = module.declarations.get(name);
      module.declarations.set(name, {
        file,
        name,
        comment: known?.comment ?? comment,
        text: known ? `${known.text}\n${text}` : text,
      });
      if (isExport) module.exported.add(name);
    } else if (source && /^export (type )?\* from/.test(text)) {
      module.stars.push(source);
    } else {
      for (const [, original, alias = original] of text.matchAll(/(?<=[{,] )(?:type )?(\w+)(?: as (\w+))?/g)) {
        if (source) module.links.set(alias, { source, original });
        if (isExport) module.exported.add(alias);
      }
    }
  }
  modules.set(file, module);
  return module;
}

export function exportsOf(file) {
  const { exported, stars } = moduleAt(file);
  return [...exported, ...stars.flatMap(exportsOf)].sort();
}

/** The declaration that a name stands for in a file, if it is the package's own. */
export function declarationOf(file, name) {
  const { declarations, links, stars } = moduleAt(file);
  const link = links.get(name);
  if (link) return declarationOf(link.source, link.original);
  const star = stars.find((source) => exportsOf(source).includes(name));
  return declarations.get(name) ?? (star && declarationOf(star, name));
}

export const withoutComments = (text) => text.replace(/^ *\/\*\*[\s\S]*?\*\/\n/gm, '');

/** These declarations and all that they refer to: users depend on those too, named or not. */
export function closureOf(roots) {
  const found = new Set(roots);
  for (const { file, text } of found) {
    for (const [name] of withoutComments(text).matchAll(/(?<![\w'.])(?:[A-Z]\w+|(?<=typeof )\w+)/g)) {
      const declaration = declarationOf(file, name);
      if (declaration) found.add(declaration);
    }
  }
  return [...found];
}
