import { cborHead, concat, nodesOf, replace, withContent } from './structure.js';

const EDGE_BYTES = [0, 1, 0x17, 0x18, 0x1f, 0x20, 0x2c, 0x2e, 0x30, 0x5c, 0x7f, 0x80, 0x81, 0xd0, 0xe0, 0xfe, 0xff];
const EDGE_NUMBERS = [
  23,
  24,
  255,
  256,
  65_535,
  65_536,
  2 ** 31,
  2 ** 32,
  253_402_300_800,
  2 ** 53 - 1,
  2 ** 53,
  2 ** 63,
];
const DER_TAGS = [1, 2, 3, 4, 5, 6, 10, 12, 18, 19, 20, 22, 23, 24, 26, 28, 30, 0x30, 0x31];
const fromHex = (text) => text.split(' ').map((digits) => Buffer.from(digits, 'hex'));
const CBOR_ITEMS = fromHex(
  '40 60 80 a0 f4 f5 f6 f7 f93c00 f97e00 1800 1bffffffffffffffff 3bffffffffffffffff c24101 d83040',
);
const CHARACTERS = ['\0', '\n', '\x1b', 'é', '\u202e', '\ufeff', '\u{1f511}', '%', '%ff', '*', '@', '..', '__proto__'];

function oidBytes(dotted) {
  const [first, second, ...rest] = dotted.split('.').map(Number);
  const base128 = (arc, more = 0) => [...(arc < 128 ? [] : base128(Math.floor(arc / 128), 128)), (arc % 128) | more];
  return Buffer.from([40 * first + second, ...rest].flatMap((arc) => base128(arc)));
}

/** Gives a function from a corpus entry, and a second one to borrow from, to a new input. */
export function createMutator({ below, pick, bytes: randomBytes }, words) {
  const isOid = (word) => /^[0-2](?:\.\d+){2,}$/.test(word);
  const oids = words.filter(isOid).map(oidBytes);
  const texts = words.map((word) => Buffer.from(word));
  const characters = CHARACTERS.map((text) => Buffer.from(text));
  const span = () => 1 + below(1 << below(7));
  const splice = (bytes, at, removed, inserted) =>
    concat(bytes.subarray(0, at), inserted, bytes.subarray(at + removed));
  const slice = (bytes, at = below(bytes.length)) => bytes.subarray(at, at + span());
  const whole = (bytes, node) => bytes.subarray(node.start, node.end);

  const flat = [
    (bytes, at) => splice(bytes, at, 1, [bytes[at] ^ (1 << below(8))]),
    (bytes, at) => splice(bytes, at, 1, [bytes[at] + below(9) - 4]),
    (bytes, at) => splice(bytes, at, 1, [below(256)]),
    (bytes, at) => splice(bytes, at, below(2), [pick(EDGE_BYTES)]),
    (bytes, at) => splice(bytes, at, below(2), [0x20 + below(0x5f)]),
    (bytes, at) => splice(bytes, at, span(), []),
    (bytes, at) => splice(bytes, at, 0, randomBytes(1 + below(4))),
    (bytes, at) => splice(bytes, at, 0, concat(...Array(1 + below(4)).fill(slice(bytes, at)))),
    (bytes, at) => splice(bytes, at, below(2) * span(), pick(below(2) ? texts : characters)),
    (bytes, at, other) => splice(bytes, at, below(2) * span(), slice(other)),
    (bytes, at, other) => concat(bytes.subarray(0, at), other.subarray(below(other.length))),
    (bytes, at) => bytes.subarray(0, at),
  ];
  const mutateFlat = (bytes, other) => pick(flat)(bytes, below(bytes.length), other);

  function freshItem() {
    const kind = below(8);
    if (kind < 4) return cborHead(below(2), below(kind < 2 ? 12 : 72));
    if (kind === 4) return cborHead(below(2), pick(EDGE_NUMBERS));
    if (kind === 5) return withContent({ type: 2 }, below(2) ? pick(oids) : randomBytes(span()));
    return kind === 6 ? withContent({ type: 3 }, pick(texts)) : pick(CBOR_ITEMS);
  }

  function edit(bytes, node, other) {
    const content = bytes.subarray(node.content, node.end);
    if (node.der && node.type === 6 && below(2)) return withContent(node, pick(oids));
    if (node.der || node.type === 2 || node.type === 3) return withContent(node, mutateFlat(content, other));
    return node.type < 2 && below(2) ? cborHead(node.type, Math.abs(node.argument + below(7) - 3)) : freshItem();
  }

  function retype(bytes, node) {
    const content = bytes.subarray(node.content, node.end);
    if (!node.der) return below(4) ? freshItem() : concat(pick([[0x81], [0xd8, 48], [0xc1]]), whole(bytes, node));
    const type = below(3) ? pick(DER_TAGS) : pick([0x80, 0xa0]) + below(9);
    return withContent({ der: true, type }, below(8) ? content : whole(bytes, node));
  }

  function mutateNode({ bytes, nodes }, other) {
    const index = below(nodes.length);
    const node = nodes[index];
    const donor = other.nodes.length > 0 ? pick(other.nodes) : undefined;
    const borrowed = donor ? whole(other.bytes, donor) : freshItem();
    // Maps and C509's lists of pairs keep their shape only if a node goes or comes with its neighbour.
    const next = below(2) && nodes.find(({ start, parent }) => start === node.end && parent === node.parent);
    const [group, size] = next ? [{ ...node, end: next.end }, 2] : [node, 1];
    switch (below(10)) {
      case 0:
        return replace(bytes, group, [], -size);
      case 1: {
        const copies = below(16) ? 1 : span();
        return replace(bytes, group, concat(...Array(copies + 1).fill(whole(bytes, group))), copies * size);
      }
      case 2:
        return replace(bytes, node, borrowed);
      case 3: {
        const alike = other.nodes.filter(({ type, depth }) => type === node.type && depth === node.depth);
        return replace(bytes, node, alike.length > 0 ? whole(other.bytes, pick(alike)) : borrowed);
      }
      case 4: {
        const added = node.der || below(2) ? [borrowed] : [freshItem(), below(2) ? borrowed : freshItem()];
        return replace(bytes, node, concat(...added, whole(bytes, node)), added.length);
      }
      case 5:
        return replace(bytes, node, retype(bytes, node));
      default:
        return replace(bytes, node, edit(bytes, node, other.bytes));
    }
  }

  return (entry, other) => {
    const structured = entry.nodes.length > 0 && below(5) > 0;
    let bytes = structured ? mutateNode(entry, other) : mutateFlat(entry.bytes, other.bytes);
    while (below(4) === 0) {
      const nodes = structured ? nodesOf(bytes) : [];
      bytes = nodes.length > 0 ? mutateNode({ bytes, nodes }, other) : mutateFlat(bytes, other.bytes);
    }
    return bytes;
  };
}
