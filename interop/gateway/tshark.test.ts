import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { decodeMultiple } from 'cbor-x';
import { createTrustStore } from 'cose-c509';
import { createClient, createServer } from 'cose-c509/coap';
import { createMemoryStore } from 'cose-c509/stores';
import { expect, it, onTestFinished, vi } from 'vitest';
import { hexOf } from '../../test/helpers/bytes.js';
import { createFleet } from '../coap/pki.js';
import { scratchFolder } from './support.js';

/** A pcap file of raw IPv4 packets, as a client at port 40000 would have captured them. */
function toPcap(datagrams) {
  const records = datagrams.map(({ direction, bytes }, index) => {
    const length = 28 + bytes.length;
    const head = Buffer.alloc(16 + 28);
    for (const [field, value] of [index, 0, length, length].entries()) head.writeUInt32BE(value, 4 * field);
    head.write('4500000000000000401100007f0000017f000001', 16, 'hex');
    head.writeUInt16BE(length, 18);
    const ports = direction === 'sent' ? [40_000, 5683] : [5683, 40_000];
    for (const [field, value] of [...ports, length - 20].entries()) head.writeUInt16BE(value, 36 + 2 * field);
    return Buffer.concat([head, bytes]);
  });
  return Buffer.concat([Buffer.from('a1b2c3d40002000400000000000000000000ffff00000065', 'hex'), ...records]);
}

it('tshark decrypts what a client and a server exchange after a handshake', async () => {
  const { anchors, issue } = await createFleet();
  const trust = createTrustStore({ anchors });
  async function* notifications() {
    yield { payload: '22.0 C' };
  }
  const handler = ({ method, path }) =>
    path[0] === 'missing'
      ? undefined
      : method === 'PUT'
        ? { code: '2.01' }
        : { payload: '21.5 C', contentFormat: 0, notifications: notifications() };
  const server = createServer({ identity: await issue('CN=gateway'), trust, handler });
  const { uri } = await server.listen({ port: 0 });
  const store = createMemoryStore();
  const add = vi.spyOn(store, 'add');
  const datagrams = [];
  const client = createClient({
    identity: await issue('CN=device'),
    trust,
    store,
    // This tshark is older than the combined request.
    combined: false,
    onDatagram: (event) => event.retransmission || datagrams.push(event),
  });
  onTestFinished(() => Promise.all([client.close(), server.close()]));

  await client.request(`${uri}/sensors/temperature?unit=C`);
  await client.request(`${uri}/label`, { method: 'PUT', payload: 'boiler room', contentFormat: 0 });
  await client.request(`${uri}/missing`);
  for await (const _ of client.observe(`${uri}/watch`));

  const capture = join(scratchFolder(), 'capture.pcap');
  writeFileSync(capture, toPcap(datagrams));
  const [version, secret, salt, senderId, recipientId] = decodeMultiple(Buffer.from(add.mock.calls[0][0].value));
  expect(version).toBe(1);
  const decrypt = (masterSecret) => {
    const context = [...[senderId, recipientId, masterSecret, salt].map(hexOf), '', 'AES-CCM-16-64-128 (CCM*)'];
    const fields = ['oscore.code', 'oscore.opt.uri_path', 'oscore.opt.uri_query', 'text', '_ws.expert.message'];
    const output = execFileSync(
      'tshark',
      [
        ...['-n', '-r', capture, '-o', `uat:oscore_contexts:${context.map((field) => `"${field}"`).join()}`],
        ...['-Y', 'oscore', '-T', 'fields', '-E', 'separator=|', ...fields.flatMap((field) => ['-e', field])],
      ],
      { encoding: 'utf8', stdio: 'pipe' },
    );
    return output
      .replace(/Timestamps,?/g, '')
      .trim()
      .split('\n');
  };
  // Inner code in decimal (69 is 2.05), path, query, text payload, and any complaint.
  expect(decrypt(secret)).toEqual([
    '1|sensors,temperature|unit=C||',
    '69|||21.5 C|',
    '3|label||boiler room|',
    '65||||',
    '1|missing|||',
    '132||||',
    '1|watch|||',
    '69|||21.5 C|',
    '69|||22.0 C|',
    '163||||',
  ]);
  expect(decrypt(secret.with(0, secret[0] ^ 1))).toEqual(Array(10).fill('||||Authentication tag check failed'));
});

it('tshark decrypts a call from the gateway to a device', async () => {
  const { anchors, issue } = await createFleet();
  const trust = createTrustStore({ anchors });
  const store = createMemoryStore();
  const add = vi.spyOn(store, 'add');
  const datagrams = [];
  const onDatagram = (event) => event.retransmission || datagrams.push(event);
  const server = createServer({ identity: await issue('CN=gateway'), trust, store, onDatagram, handler: () => ({}) });
  const client = createClient({ identity: await issue('CN=device'), trust, handler: () => ({ code: '2.01' }) });
  onTestFinished(() => Promise.all([client.close(), server.close()]));
  await client.request((await server.listen({ port: 0 })).uri);
  datagrams.length = 0;
  await server.request([...server.peers()][0], '/light', { method: 'PUT' });

  const capture = join(scratchFolder(), 'capture.pcap');
  writeFileSync(capture, toPcap(datagrams));
  const [, secret, salt, senderId, recipientId] = decodeMultiple(Buffer.from(add.mock.calls[0][0].value));
  const context = [...[senderId, recipientId, secret, salt].map(hexOf), '', 'AES-CCM-16-64-128 (CCM*)'];
  const fields = ['oscore.code', 'oscore.opt.uri_path', '_ws.expert.message'].flatMap((field) => ['-e', field]);
  const table = `uat:oscore_contexts:${context.map((field) => `"${field}"`).join()}`;
  const output = execFileSync('tshark', ['-n', '-r', capture, '-o', table, '-T', 'fields', ...fields], {
    stdio: 'pipe',
  });
  expect(output.toString()).toBe('3\tlight\t\n65\t\t\n');
});
