// A back end that prints each reading, and then calls the device that sent it. It needs nothing of cose-c509.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';

createServer(async (request, response) => {
  const { 'c509-id': id, 'c509-subject': subject } = request.headers;
  console.log(`${decodeURIComponent(subject)} reports ${JSON.stringify(await text(request))}`);
  response.writeHead(204).end();

  const answer = await fetch(`http://127.0.0.1:9090/peers/${encodeURIComponent(id)}/coap/light`, {
    method: 'PUT',
    headers: { authorization: `Bearer ${readFileSync('admin.token', 'utf8').trim()}` },
    body: 'on',
  });
  console.log(`called it: ${answer.status} ${JSON.stringify(await answer.text())}`);
}).listen(8080, '127.0.0.1');
