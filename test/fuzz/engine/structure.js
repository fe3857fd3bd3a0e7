// A lenient view of DER and CBOR, so that a mutation deep inside can leave every length around it right.
// It shares no code with the parsers under test.

const MAX_DEPTH = 24;

export function concat(...parts) {
  const bytes = Buffer.allocUnsafe(parts.reduce((sum, part) => sum + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    bytes.set(part, offset);
    offset += part.length;
  }
  return bytes;
}

export function cborHead(major, argument) {
  if (argument < 24) return [(major << 5) | argument];
  const width = argument < 2 ** 8 ? 1 : argument < 2 ** 16 ? 2 : argument < 2 ** 32 ? 4 : 8;
  const head = [(major << 5) | (24 + Math.log2(width))];
  for (let i = width - 1; i >= 0; i--) head.push(Math.floor(argument / 256 ** i) % 256);
  return head;
}

export function derHead(tag, length) {
  const octets = [];
  for (let rest = length; rest > 0; rest >>>= 8) octets.unshift(rest & 0xff);
  return length < 0x80 ? [tag, length] : [tag, 0x80 | octets.length, ...octets];
}

function readNumber(bytes, start, end) {
  let value = 0;
  for (let i = start; i < end; i++) value = value * 256 + bytes[i];
  return value;
}

// Each reader adds one node and those inside it to `nodes`, and gives its end, or Infinity if it is broken.

function readDer(bytes, start, limit, parent, nodes) {
  const [type, first] = [bytes[start], bytes[start + 1]];
  const content = start + 2 + (first > 0x80 ? first - 0x80 : 0);
  const end = content + (first > 0x80 ? readNumber(bytes, start + 2, Math.min(content, limit)) : first);
  if (!(end <= limit)) return Infinity;
  const node = { der: true, type, start, content, end, parent, depth: (parent?.depth ?? 0) + 1 };
  nodes.push(node);
  if (type & 0x20 || type === 0x04) readAll(readDer, bytes, content, end, node, nodes);
  if (type === 0x03 && bytes[content + 1] === 0x30) readAll(readDer, bytes, content + 1, end, node, nodes);
  return end;
}

function readCbor(bytes, start, limit, parent, nodes) {
  const [type, info, depth] = [bytes[start] >> 5, bytes[start] & 0x1f, (parent?.depth ?? 0) + 1];
  const content = start + 1 + (info < 24 ? 0 : 1 << (info - 24));
  if (info > 27 || content > limit || depth > MAX_DEPTH) return Infinity;
  const argument = info < 24 ? info : readNumber(bytes, start + 1, content);
  const node = { der: false, type, argument, start, content, end: content, parent, depth };
  nodes.push(node);
  if (type === 2 || type === 3) node.end += argument;
  if (type === 2 && node.end <= limit) readEither(bytes, content, node.end, node, nodes);
  const children = type === 4 ? argument : type === 5 ? 2 * argument : type === 6 ? 1 : 0;
  for (let i = 0; i < children && node.end <= limit; i++) node.end = readCbor(bytes, node.end, limit, node, nodes);
  return node.end;
}

function readAll(read, bytes, start, limit, parent, nodes) {
  if (parent?.depth > MAX_DEPTH) return false;
  const before = nodes.length;
  let position = start;
  while (position < limit) position = read(bytes, position, limit, parent, nodes);
  if (position !== limit) nodes.length = before;
  return position === limit;
}

function readEither(bytes, start, limit, parent, nodes) {
  const isDer = bytes[start] === 0x30 && readAll(readDer, bytes, start, limit, parent, nodes);
  if (!isDer) readAll(readCbor, bytes, start, limit, parent, nodes);
}

/** Every element and item, also those inside byte strings. Empty if the bytes are neither DER nor CBOR. */
export function nodesOf(bytes) {
  const nodes = [];
  readEither(bytes, 0, bytes.length, undefined, nodes);
  return nodes;
}

/** The node's kind of head around other content. */
export function withContent({ der, type }, content) {
  return concat(der ? derHead(type, content.length) : cborHead(type, content.length), content);
}

/** Puts `replacement`, which is `added` more items than one, in a node's place. */
export function replace(bytes, node, replacement, added = 0) {
  const { parent } = node;
  const [start, end] = parent ? [parent.content, parent.end] : [0, bytes.length];
  const content = concat(bytes.subarray(start, node.start), replacement, bytes.subarray(node.end, end));
  if (!parent) return content;
  if (parent.der || parent.type === 2) return replace(bytes, parent, withContent(parent, content));
  const count = parent.argument + (parent.type === 4 ? added : parent.type === 5 ? Math.trunc(added / 2) : 0);
  return replace(bytes, parent, concat(cborHead(parent.type, count), content));
}
