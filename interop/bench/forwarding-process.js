// The three processes of the forwarding job. Each answers a message with its CPU time.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createWriteStream } from 'node:fs';
import { Agent, createServer, request } from 'node:http';
import { join } from 'node:path';
import { cpuMicroseconds } from './measure.js';

const ROLES = {
  async backend() {
    const server = createServer((incoming, response) =>
      incoming.resume().on('end', () => response.writeHead(204).end()),
    );
    // The relay does not survive a connection that is closed as it uses it, after a slow round of the service.
    server.keepAliveTimeout = 600_000;
    await once(server.listen(0, '127.0.0.1'), 'listening');
    return server.address().port;
  },

  /** No CoAP and no security: each datagram is posted, and the reply's status is sent back. */
  async relay(port) {
    const options = { host: '127.0.0.1', port, method: 'POST', path: '/ingest', agent: new Agent({ keepAlive: true }) };
    const socket = createSocket('udp4').on('message', (datagram, from) => {
      const answer = (reply) =>
        reply.resume().on('end', () => socket.send(`${reply.statusCode}`, from.port, from.address));
      request(options, answer).end(datagram);
    });
    await once(socket.bind(0, '127.0.0.1'), 'listening');
    return socket.address().port;
  },

  /** As it comes, with metrics and a log line for each request. Only the rate limit is raised. */
  async service(port, directory) {
    const { startService } = await import('cose-c509/service');
    const config = {
      listen: { port: 0 },
      identity: { key: 'gateway.key', chain: 'gateway.c509' },
      trust: { anchors: 'root.c509' },
      routes: [{ path: '/readings', forward: `http://127.0.0.1:${port}/ingest` }],
      admin: { port: 0, token: crypto.randomUUID() },
      rateLimit: { rate: 1e6 },
    };
    const { uri } = await startService(config, { directory, log: createWriteStream(join(directory, 'log')) });
    return Number(new URL(uri).port);
  },
};

const [role, ...args] = process.argv.slice(2);
process.send(await ROLES[role](...args));
process.on('message', () => process.send(cpuMicroseconds())).on('disconnect', () => process.exit());
