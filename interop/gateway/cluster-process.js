// Two workers of node:cluster that each run a gateway on `settings.ports[i]`. It prints how each listen went.
import cluster from 'node:cluster';
import { once } from 'node:events';

const settings = JSON.parse(process.argv[2]);

if (cluster.isPrimary) {
  process.stdin.on('end', () => process.exit(1)).resume();
  const outcomes = [];
  for (const index of [0, 1]) {
    const port = index === 1 && settings.samePort ? outcomes[0] : 0;
    outcomes.push((await once(cluster.fork({ PORT: port }), 'message'))[0]);
  }
  console.log(JSON.stringify(outcomes));
} else {
  const { createServer } = await import('cose-c509/coap');
  const { identity, trust } = await import('./child.js');
  const server = createServer({ identity, trust, handler: () => ({ payload: `worker ${cluster.worker.id}` }) });
  const listening = server.listen({ port: Number(process.env.PORT), exclusive: settings.exclusive });
  process.send(
    await listening.then(
      ({ port }) => port,
      ({ message }) => message,
    ),
  );
}
