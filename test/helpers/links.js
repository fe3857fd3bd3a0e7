import { onTestFinished } from 'vitest';
import { createServer } from '../../src/entries/coap.js';
import { gateway, newTrust } from './gateway.js';

export const URI = 'coap://gateway.example';

/** A server without a socket, which closes when the test ends. It answers with the request's body, or 'hello'. */
export function openGateway({
  handler = ({ payload }) => ({ payload: payload.length ? payload : 'hello' }),
  ...options
} = {}) {
  const [requests, events, errors] = [[], [], []];
  const server = createServer({
    identity: gateway,
    trust: newTrust(),
    onEvent: (event) => events.push(event),
    onError: (error) => errors.push(error),
    handler: (request) => {
      requests.push(request);
      return handler(request);
    },
    ...options,
  });
  onTestFinished(() => server.close({ grace: 0 }));
  return { server, requests, events, errors, exchange: (datagram) => server.handle(datagram, { from: 'device' }) };
}

/** A store with the methods and fields of the first release alone. Each call passes through `step`. */
export function firstStore(store, step = (call) => call) {
  const names = ['claim', 'get', 'delete', 'nextSequenceNumber', 'accept', 'close'];
  const stepped =
    (work) =>
    async (...parameters) => {
      await step(Promise.resolve());
      return step(work(...parameters));
    };
  return {
    ...Object.fromEntries(names.map((name) => [name, stepped((...parameters) => store[name](...parameters))])),
    add: stepped(({ key, instance, value, expires }) => store.add({ key, instance, value, expires })),
  };
}
