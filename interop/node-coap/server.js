// An ordinary node-coap server, which knows nothing of security. It prints its port, and stops with its input.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import coap from 'coap';

const notes = new Map();
const routes = {
  'PUT /notes'(req, res, query) {
    res.code = notes.has(query) ? '2.04' : '2.01';
    notes.set(query, req.payload);
    res.end();
  },
  'GET /notes'(_, res, query) {
    res.setOption('Content-Format', 'text/plain');
    res.end(notes.get(query));
  },
  'GET /slow': (_, res) => setTimeout(() => res.end('at last'), 1200),
  'GET /who': (req, res) => res.end(req.peer?.subject ?? 'nobody'),
  'GET /ticks'(req, res) {
    if (req.headers.Observe !== 0) return res.end();
    let tick = 0;
    const timer = setInterval(() => res.write(String(++tick)), 50).unref();
    res.on('finish', () => clearInterval(timer));
  },
};

const app = coap.createServer();
app.on('request', (req, res) => {
  const { pathname, search } = new URL(req.url, 'coap://server');
  const route = routes[`${req.method} ${pathname}`];
  if (route) return route(req, res, search);
  res.code = '4.04';
  res.end();
});

const socket = createSocket('udp4').bind(0, '127.0.0.1');
await once(socket, 'listening');
app.listen(socket);
console.log(socket.address().port);
await once(process.stdin.resume(), 'end');
app.close();
socket.close();
