// OSCORE from a shared secret, on any transport: a request, its response and a replay.
import { codes, createContext, OscoreError, optionNumbers } from 'cose-c509/oscore';

const utf8 = (text) => new TextEncoder().encode(text);
const text = (bytes) => new TextDecoder().decode(bytes);

// 'new' is right only because this secret is. One that outlives the process belongs in a store: see addContext.
const shared = { masterSecret: crypto.getRandomValues(new Uint8Array(16)), state: 'new' };
const client = createContext({ ...shared, senderId: Uint8Array.of(1), recipientId: Uint8Array.of(2) });
const server = createContext({ ...shared, senderId: Uint8Array.of(2), recipientId: Uint8Array.of(1) });

const path = { number: optionNumbers.uriPath, value: utf8('light') };
const sent = client.protectRequest({ code: codes.put, options: [path], payload: utf8('on') });
console.log('On the wire:', Buffer.from(sent.message.payload).toString('hex'));

const received = server.unprotectRequest(sent.message);
console.log('The server reads:', text(received.message.payload));

const response = received.protectResponse({ code: codes.changed, options: [], payload: utf8('switched') });
console.log('The client reads:', text(sent.unprotectResponse(response).payload));

try {
  server.unprotectRequest(sent.message);
} catch (error) {
  if (!(error instanceof OscoreError)) throw error;
  console.log('A copy of the request gets:', text(error.response.payload));
}
