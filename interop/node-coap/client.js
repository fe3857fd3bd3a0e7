// An ordinary node-coap client, which knows nothing of security. It prints what the server at a port answers.
import { once } from 'node:events';
import coap from 'coap';

const server = { hostname: '127.0.0.1', port: Number(process.argv[2]) };
const ask = async (params, body) => (await once(coap.request({ ...server, ...params }).end(body), 'response'))[0];

const note = 'Mind the gap. '.repeat(400);
const put = await ask({ method: 'PUT', pathname: '/notes', query: 'a', options: { Block1: Buffer.of(5) } }, note);
const got = await ask({ pathname: '/notes', query: 'a' });
const who = await ask({ pathname: '/who' });
const ticks = [];
const stream = await ask({ pathname: '/ticks', observe: true });
stream.on('data', (tick) => ticks.push(String(tick)) === 3 && stream.close());
await once(stream, 'close');

const results = {
  codes: [put.code, got.code, (await ask({ pathname: '/other' })).code],
  isWhole: String(got.payload) === note,
  slow: String((await ask({ pathname: '/slow' })).payload),
  ticks: ticks.slice(0, 3),
  names: [String(who.payload), who.peer?.subject ?? 'nobody'],
};
console.log(JSON.stringify(results));
