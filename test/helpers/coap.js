import { onTestFinished } from 'vitest';
import { createPlainClient } from '../../src/coap/client/client.js';
import { createPlainServer } from '../../src/coap/server/server.js';
import { closeNow } from './network.js';

/** Quick retransmissions that do not give up on a busy machine. */
export const FAST = { ackTimeout: 20, ackRandomFactor: 1, maxRetransmit: 10 };
/** No retransmission and no separate response within a test, so that datagrams can be counted. */
export const PATIENT = { ackTimeout: 120_000 };

export const text = (bytes) => new TextDecoder().decode(bytes);

/** A client that closes when the test ends. */
export function startClient(options = {}) {
  const client = createPlainClient({ timing: PATIENT, ...options });
  onTestFinished(() => client.close());
  return client;
}

/** A server on loopback that closes when the test ends. `errors` holds what it has reported. */
export async function startServer(handler, { host, port = 0, ...options } = {}) {
  const errors = [];
  const server = createPlainServer({ handler, timing: PATIENT, onError: (error) => errors.push(error), ...options });
  onTestFinished(() => closeNow(server));
  return { server, errors, ...(await server.listen({ host, port })) };
}

/** A promise with its `resolve`. */
export function gate() {
  let open;
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return { open, opened };
}
