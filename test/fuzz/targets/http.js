import { ReplyReader } from '../../../src/service/http/reply.js';
import { CoseC509Error } from '../../../src/support/errors.js';
import { utf8 } from '../../helpers/bytes.js';
import { check } from './oracles.js';

const MAX_BYTES = 64;

function read(pieces) {
  const reader = new ReplyReader('GET', MAX_BYTES);
  const reply = pieces.reduce((whole, piece) => whole ?? reader.push(piece), undefined) ?? reader.end();
  if (reply === undefined) throw new CoseC509Error('network-failed', 'the reply is cut short');
  return reply;
}

export const httpReplies = () => ({
  seeds: [
    'HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nsome text',
    'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2;a=b\r\nok\r\n0\r\nA: b\r\n\r\n',
    'HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 204 No Content\r\n\r\n',
    'HTTP/1.0 200 OK\r\nVary: a\r\nVary: b\r\n\r\nuntil the connection is closed',
  ].map(utf8),
  run(input) {
    const text = Buffer.from(input).toString('latin1');
    const [whole, dripped] = [read([text]), read([...text])];
    check(whole.body.length <= MAX_BYTES, 'a body is over its bound');
    check(JSON.stringify(whole) === JSON.stringify(dripped), 'a reply depends on how it was cut up');
  },
});
