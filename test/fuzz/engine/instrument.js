import { parseAst } from 'vitest/node';

const LOOPS = new Set(['ForStatement', 'ForOfStatement', 'ForInStatement', 'WhileStatement', 'DoWhileStatement']);
const FUNCTIONS = new Set(['FunctionDeclaration', 'FunctionExpression', 'ArrowFunctionExpression']);

/**
 * Adds counters to JavaScript: `__hit(id)` in each function, loop, case, catch and short circuit, and
 * `__branch(id, test)` around each condition. `allocate(n)` gives the first of n new ids. Text literals go to `words`.
 */
export function instrument(code, allocate, words) {
  const insertions = [];
  const insert = (position, text) => insertions.push({ position, text });
  const hit = () => `__hit(${allocate(1)})`;

  function wrapperOf(parent, key, node) {
    const isBody =
      key === 'body' && (FUNCTIONS.has(parent.type) || LOOPS.has(parent.type) || parent.type === 'CatchClause');
    if (isBody && node.type === 'BlockStatement') return [node.start + 1, `${hit()};`, ''];
    if (isBody && LOOPS.has(parent.type)) return [node.start, `{${hit()};`, '}'];
    if (isBody || (key === 'right' && parent.type === 'LogicalExpression')) return [node.start, `(${hit()},`, ')'];
    if (key === 'test' && (parent.type === 'IfStatement' || parent.type === 'ConditionalExpression')) {
      return [node.start, `__branch(${allocate(2)},(`, '))'];
    }
    return parent.type === 'SwitchCase' && node === parent.consequent[0] ? [node.start, `${hit()};`, ''] : undefined;
  }

  function visit(parent) {
    if (parent.type === 'Literal' && typeof parent.value === 'string') words.add(parent.value);
    for (const key in parent) {
      const value = parent[key];
      if (Array.isArray(value)) for (const child of value) visitChild(parent, key, child);
      else visitChild(parent, key, value);
    }
  }

  function visitChild(parent, key, node) {
    if (typeof node?.type !== 'string') return;
    const wrapper = wrapperOf(parent, key, node);
    if (wrapper) insert(wrapper[0], wrapper[1]);
    visit(node);
    if (wrapper) insert(node.end, wrapper[2]);
  }

  visit(parseAst(code));
  // The sort is stable, so wrappers that meet at one position stay nested.
  insertions.sort((a, b) => a.position - b.position);
  const pieces = insertions.map(
    ({ position, text }, n) => code.slice(insertions[n - 1]?.position ?? 0, position) + text,
  );
  return pieces.join('') + code.slice(insertions.at(-1)?.position ?? 0);
}
