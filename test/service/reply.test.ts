import { request } from 'node:http';
import { Duplex } from 'node:stream';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ReplyReader } from '../../src/service/http/reply.js';

const OK = 'HTTP/1.1 200 OK\r\n';
const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n\r\n`;

/** Feeds the pieces, and then closes the connection. Gives the reply, an error's code, or 'incomplete'. */
function read(pieces, method = 'GET') {
  const reader = new ReplyReader(method, 100);
  try {
    let reply;
    for (const piece of [pieces].flat()) reply ??= reader.push(piece);
    reply ??= reader.end();
    if (reply === undefined) return 'incomplete';
    return {
      status: reply.status,
      headers: reply.headers,
      body: reply.body.toString('latin1'),
      keeps: reader.isPersistent,
    };
  } catch (error) {
    return error.code;
  }
}

const REFUSALS = ['incomplete', 'transfer-failed', 'limit-exceeded'];

const GOOD = [
  [`${OK}Content-Length: 2\r\n\r\nok`, 200, 'ok', true],
  [`${OK}content-length:\t2 \r\nEmpty:\r\n\r\n\x00\xff`, 200, '\x00\xff', true],
  [`${CHUNKED}2\r\nok\r\nA;name="a b"\r\n0123456789\r\n00\r\nTrailer: 1\r\n\r\n`, 200, 'ok0123456789', true],
  [
    `HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Hints\r\nLink: </a>\r\n\r\n${OK}Content-Length: 0\r\n\r\n`,
    200,
    '',
    true,
  ],
  ['HTTP/1.1 204\r\n\r\n', 204, '', true],
  ['HTTP/1.1 304 Not Modified\r\n\r\n', 304, '', true],
  ['HTTP/1.1 304 Not Modified\r\nContent-Length: 500\r\n\r\n', 304, '', false],
  [`${OK}\r\nuntil the end`, 200, 'until the end', false],
  [`${OK}Connection: x, Close\r\nContent-Length: 0\r\n\r\n`, 200, '', false],
  ['HTTP/1.0 200 OK\r\nContent-Length: 0\r\n\r\n', 200, '', false],
  ['HTTP/1.0 200 OK\r\nConnection: Keep-Alive\r\nContent-Length: 0\r\n\r\n', 200, '', true],
  ['HTTP/1.1 204 No Content\r\nContent-Length: 2\r\n\r\n', 204, '', false],
];

test.each(GOOD)('%j is read, in whatever pieces it comes', (text, status, body, keeps) => {
  const splits = Array.from(text, (_, index) => [text.slice(0, index), text.slice(index)]);
  for (const pieces of [[...text], ...splits]) expect(read(pieces)).toMatchObject({ status, body, keeps });
});

test('no part of a delimited reply passes for the whole', () => {
  for (const [text] of GOOD.filter(([, , , keeps]) => keeps)) {
    for (let length = 0; length < text.length; length++) expect(read(text.slice(0, length))).toBe('incomplete');
  }
});

test('what follows a reply ends its connection, and a HEAD has no body', () => {
  expect(read(`${OK}Content-Length: 1\r\n\r\nok`)).toMatchObject({ body: 'o', keeps: false });
  expect(read(`${OK}Content-Length: 500\r\n\r\n`, 'HEAD')).toMatchObject({ body: '', keeps: false });
});

test('lists are joined, of other fields the first counts, and no name is special', () => {
  const fields = 'Vary: a\r\nvary: b\r\nETag: "1"\r\nETag: "2"\r\n__proto__: p\r\nconstructor: c\r\n';
  expect(Object.entries(read(`${OK}${fields}\r\n`).headers).join(';')).toBe(
    'vary,a, b;etag,"1";__proto__,p;constructor,c',
  );
});

test.each([
  'SSH-2.0-OpenSSH\r\n\r\n',
  'HTTP/2 200\r\n\r\n',
  'HTTP/1.1 200 OK\nContent-Length: 0\n\n',
  'HTTP/1.1 101 Switching Protocols\r\n\r\n',
  `${OK}Name : value\r\n\r\n`,
  `${OK}Name: a\r\n b\r\n\r\n`,
  `${OK}Name: a\rb\r\n\r\n`,
  `${OK}Name: a\0\r\n\r\n`,
  `${OK}Content-Length: -1\r\n\r\n`,
  `${OK}Content-Length: 0x2\r\n\r\nok`,
  `${OK}Content-Length: 1\r\nContent-Length: 2\r\n\r\nok`,
  `${OK}Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n`,
  `${OK}Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n`,
  'HTTP/1.0 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n',
  `${CHUNKED}zz\r\n\r\n`,
  `${CHUNKED}1\r\nok\r\n0\r\n\r\n`,
  `${CHUNKED}0\r\n${OK}\r\n`,
])('%j is refused', (text) => {
  expect(read(text)).toBe('transfer-failed');
});

test('the body, the header and all that is not body are bounded', () => {
  expect(read(`${OK}\r\n${'a'.repeat(100)}`).body).toHaveLength(100);
  for (const text of [
    `${OK}\r\n${'a'.repeat(101)}`,
    `${OK}Content-Length: 101\r\n\r\n`,
    `${CHUNKED}${'f'.repeat(400)}\r\n`,
    `${CHUNKED}${'1\r\na\r\n'.repeat(101)}`,
    Array(6000).fill('HTTP/1.1 102 Processing\r\n\r\n'),
    [`${CHUNKED}0\r\n`, ...Array(30_000).fill('A: b\r\n')],
  ]) {
    expect(read(text)).toBe('limit-exceeded');
  }
  expect(read(`${OK}Name: ${'a'.repeat(17_000)}`)).toBe('transfer-failed');
});

/** What Node's client, which has llhttp, makes of the same bytes. */
function readByNode(text) {
  const socket = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
  return new Promise((resolve) => {
    const sent = request({ createConnection: () => socket }, (reply) => {
      let body = '';
      reply.setEncoding('latin1').on('data', (part) => (body += part));
      reply.on('end', () => resolve({ status: reply.statusCode, body })).on('error', () => resolve(undefined));
    });
    sent.on('error', () => resolve(undefined)).end();
    socket.push(text, 'latin1');
    socket.push(null);
  });
}

test("a damaged reply that both we and Node's parser take means the same to both", async () => {
  const edit = fc.tuple(
    fc.nat(),
    fc.nat(2),
    fc.constantFrom('', ' ', '\t', '\r', '\n', '\r\n', '0', '1', 'a', ';', ':', ','),
  );
  let compared = 0;
  const agree = async ([original], edits) => {
    const text = edits.reduce((sofar, [place, cut, added]) => {
      const index = place % sofar.length;
      return sofar.slice(0, index) + added + sofar.slice(index + cut);
    }, original);
    const ours = read(text);
    expect(ours?.status ?? ours).toSatisfy((end) => end >= 200 || REFUSALS.includes(end));
    if (typeof ours === 'string') return;
    const theirs = await readByNode(text);
    // Node 20 takes a tab after the coding for a part of its name, against RFC 9112 5.1.
    if (theirs === undefined || /chunked *\t/.test(text)) return;
    compared++;
    expect(ours).toMatchObject(theirs);
  };
  const edits = fc.array(edit, { minLength: 1, maxLength: 3 });
  await fc.assert(fc.asyncProperty(fc.constantFrom(...GOOD), edits, agree), { seed: 9112, numRuns: 1500 });
  expect(compared).toBeGreaterThan(100);
});
