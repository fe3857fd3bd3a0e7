// Asks the compiler for every type that the entry points lead to, and prints the places that break a rule, as JSON.
// It shares nothing with declarations.config.js: that reads the text, and this sees what a user's program would.
// Usage: node walk-types.cjs TYPESCRIPT FILE, where FILE imports each entry point as a namespace.
const [typescript, file] = process.argv.slice(2);
const ts = require(typescript);

const program = ts.createProgram([file], {
  strict: true,
  exactOptionalPropertyTypes: true,
  module: ts.ModuleKind.NodeNext,
  target: ts.ScriptTarget.ES2023,
  lib: ['lib.es2023.d.ts'],
  types: ['node'],
});
const checker = program.getTypeChecker();
const found = { wideResults: new Set(), narrowInputs: new Set(), refusingUndefined: new Set() };
const counts = { results: 0, inputs: 0, options: 0 };
const seen = { in: new Set(), out: new Set() };
/** The unions being walked: some contain themselves. */
const trail = [];
/** Users only hand these back. */
const MADE_HERE = ['Authority', 'Client'];
/** Users put their own in the place of these, so they are judged as inputs. */
const MADE_BY_USERS = [
  'AskAuthority',
  'CoapHandler',
  'ContextStore',
  'EstHandler',
  'Fetcher',
  'Identity',
  'Ledger',
  'PrivateKey',
];
const OPPOSITE = { in: 'out', out: 'in' };

const isOurs = (symbol) =>
  symbol?.declarations?.some((node) => node.getSourceFile().fileName.includes('cose-c509/dist/'));
const isNominal = (type) => type.getProperties().some(({ name }) => name.startsWith('#'));

/** `Interface.member`, or else the member under the place that led to it. */
function placeOf(member, outer) {
  const name = member.declarations?.[0]?.parent?.name?.text;
  return `${name ?? outer}.${member.name}`;
}

function walkBytes(type, way, place) {
  const isNarrow = checker.getTypeArguments(type)[0].symbol?.name === 'ArrayBuffer';
  counts[way === 'out' ? 'results' : 'inputs']++;
  if (way === 'out' && !isNarrow) found.wideResults.add(place);
  if (way === 'in' && isNarrow) found.narrowInputs.add(place);
}

/** What `property` takes when it is written. An omitted member has an `undefined` of its own, which cannot be. */
function takesUndefined(type) {
  return (type.isUnion() ? type.types : [type]).some(
    (member) => member === checker.getUndefinedType() || member.flags & (ts.TypeFlags.Unknown | ts.TypeFlags.Any),
  );
}

function walk(type, way, place) {
  if (['Uint8Array', 'Buffer'].includes(type.symbol?.name) && type.objectFlags & ts.ObjectFlags.Reference) {
    return walkBytes(type, way, place);
  }
  if (type.isUnion()) {
    if (trail.includes(type)) return;
    trail.push(type);
    for (const member of type.types) walk(member, way, place);
    trail.pop();
    return;
  }
  if (type.flags & ts.TypeFlags.Instantiable) {
    // A type parameter in a result is the caller's own type.
    if (way === 'out' && type.isTypeParameter()) return;
    const constraint = checker.getBaseConstraintOfType(type);
    return constraint && constraint !== type && walk(constraint, way, place);
  }
  if (!(type.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection))) return;
  const isLiteral = type.isIntersection() || type.objectFlags & ts.ObjectFlags.Mapped;
  if (!isLiteral && !isOurs(type.symbol)) {
    const given = type.objectFlags & ts.ObjectFlags.Reference ? checker.getTypeArguments(type) : [];
    // The keys of a map are also what it is asked for, and a `Map` is also written to.
    const skipped = way === 'out' ? ({ ReadonlyMap: 1, Map: 2 }[type.symbol?.name] ?? 0) : 0;
    for (const argument of given.slice(skipped, type.target?.typeParameters?.length)) walk(argument, way, place);
    return;
  }
  if (way === 'in' && isNominal(type)) return;
  if (seen[way].has(type)) return;
  seen[way].add(type);
  const own = type.aliasSymbol && isOurs(type.aliasSymbol) && !isLiteral ? type.aliasSymbol.name : place;
  if (way === 'in' && MADE_HERE.includes(type.symbol?.name)) return;
  if (way === 'out' && MADE_BY_USERS.includes(type.aliasSymbol?.name ?? type.symbol?.name)) return;

  for (const member of type.getProperties().filter(isOurs)) {
    const memberType = checker.getTypeOfSymbol(member);
    if (way === 'in' && member.flags & ts.SymbolFlags.Optional && !(member.flags & ts.SymbolFlags.Method)) {
      counts.options++;
      if (!takesUndefined(memberType)) found.refusingUndefined.add(placeOf(member, own));
    }
    walk(memberType, way, placeOf(member, own));
  }
  for (const signature of [...type.getCallSignatures(), ...type.getConstructSignatures()]) {
    for (const parameter of signature.parameters) {
      walk(checker.getTypeOfSymbol(parameter), OPPOSITE[way], `${own}(${parameter.name})`);
    }
    walk(signature.getReturnType(), way, `${own}()`);
  }
}

for (const { moduleSpecifier } of program.getSourceFile(file).statements.filter(ts.isImportDeclaration)) {
  for (const exported of checker.getExportsOfModule(checker.getSymbolAtLocation(moduleSpecifier))) {
    const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
    if (symbol.flags & ts.SymbolFlags.Value) walk(checker.getTypeOfSymbol(symbol), 'out', symbol.name);
    if (symbol.flags & ts.SymbolFlags.Class) walk(checker.getDeclaredTypeOfSymbol(symbol), 'out', symbol.name);
  }
}
const lists = Object.entries(found).map(([rule, places]) => [rule, [...places].sort()]);
console.log(JSON.stringify({ ...Object.fromEntries(lists), counts }));
