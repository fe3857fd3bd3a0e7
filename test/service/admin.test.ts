import { describe, expect, test, vi } from 'vitest';
import { option, pki, run, TOKEN, textOf } from './support.js';

async function connected(handler, settings = {}) {
  const service = await run({ admin: { port: 0, token: TOKEN, ...settings } });
  const device = service.device(pki.device, { handler });
  await device.ask('/hello');
  const [{ id }] = (await service.admin('/peers')).json().peers;
  return { service, device, id, call: (path, init) => service.admin(`/peers/${id}/coap${path}`, init) };
}

describe('the admin listener', () => {
  test('asks for its token everywhere but at the three probes', async () => {
    const { service, id } = await connected();
    const statuses = (paths, token) =>
      Promise.all(paths.map(async (path) => (await service.admin(path, { token })).status));
    expect(await statuses(['/metrics', '/healthz', '/readyz?x'], '')).toEqual([200, 200, 200]);
    const guarded = ['/peers', `/peers/${id}`, `/peers/${id}/coap/x`, '/metrics/../peers', '//peers', '/%70eers'];
    for (const token of ['', 'wrong', TOKEN.slice(1), `${TOKEN}x`]) {
      expect(await statuses(guarded, token)).toEqual(guarded.map(() => 401));
    }
    await service.reload({ admin: { port: 0, token: 'next' } });
    expect([...(await statuses(['/peers'], TOKEN)), ...(await statuses(['/peers'], 'next'))]).toEqual([401, 200]);
  });

  test('lists devices by the page, and cuts one off', async () => {
    const { service, id } = await connected();
    for (const subject of ['CN=a', 'CN=b']) await service.device(await pki.issue({ subject })).ask('/');
    const first = (await service.admin('/peers?limit=2')).json();
    const second = (await service.admin(`/peers?limit=2&after=${first.next}`)).json();
    const subjects = [...first.peers, ...second.peers].map(({ subject }) => subject);
    expect([subjects.sort(), second.next]).toEqual([['CN=a', 'CN=b', 'CN=sensor 7,O=Example'], null]);
    expect((await service.admin('/peers?limit=none')).status).toBe(400);
    const remove = async () => (await service.admin(`/peers/${id}`, { method: 'DELETE' })).status;
    expect([await remove(), await remove(), (await service.admin(`/peers/${id}/coap/x`)).status]).toEqual([
      204, 404, 404,
    ]);
  });

  test('counts by outcome', async () => {
    const { service } = await connected();
    const { text } = await service.admin('/metrics');
    for (const line of [
      'c509_handshakes_total{outcome="completed"} 1',
      'c509_requests_total{outcome="client_error"} 1',
      'c509_request_duration_seconds_count 1',
      'c509_table_size{table="contexts"} 1',
    ]) {
      expect(text.split('\n')).toContain(line);
    }
    const left = Number(/^c509_certificate_expiry_seconds (.*)/m.exec(text)[1]);
    expect(left).toBeGreaterThan(86_400);
    expect(text).not.toContain('sensor');
  });
});

describe('a call', () => {
  test('reaches the device whole, and its answer comes back', async () => {
    const seen = [];
    const { call, id } = await connected((request) => {
      seen.push(request);
      return { code: '2.01', payload: request.payload, contentFormat: 65001, options: [option(8, 'a/b')] };
    });
    const body = 'x'.repeat(5000);
    const headers = {
      'content-type': 'application/json; charset=UTF-8',
      accept: 'application/cbor',
      'if-match': '"0a0b"',
    };
    const answer = await call('/a%2Fb/c?d=e%26f', {
      method: 'PUT',
      body,
      headers: { ...headers, 'if-match': '"not hex"' },
    });
    expect(answer.status).toBe(412);
    const { 'if-match': _, ...plain } = headers;
    expect(await call('/a%2Fb/c?d=e%26f', { method: 'PUT', body, headers: plain })).toMatchObject({
      status: 201,
      text: body,
      headers: {
        'c509-code': '2.01',
        'content-type': 'application/coap-payload; cf=65001',
        location: `/peers/${id}/coap/a%2Fb`,
      },
    });
    expect(seen).toMatchObject([
      { method: 'PUT', path: ['a/b', 'c'], query: ['d=e&f'], contentFormat: 50, accept: 60 },
    ]);
    expect(textOf(seen[0])).toBe(body);
    // The condition arrives, and this device does not act on it.
    expect(await call('/a', { method: 'PUT', headers })).toMatchObject({
      status: 400,
      headers: { 'c509-code': '4.02' },
    });
  });

  test('has the status of RFC 8075', async () => {
    const { call } = await connected(({ path: [code, payload] }) => ({
      code,
      payload,
      maxAge: 9,
      etag: Uint8Array.of(1, 2),
    }));
    const rows = {
      '2.04': 204,
      '2.04/done': 200,
      '2.02': 204,
      '2.31': 502,
      '4.01': 403,
      '4.02': 500,
      '4.05': 400,
      '4.08': 502,
      '4.15': 415,
      '5.05': 502,
    };
    for (const [path, status] of Object.entries(rows))
      expect((await call(`/${path}`, { method: 'POST' })).status).toBe(status);
    expect((await call('/5.03')).headers['retry-after']).toBe('9');
    expect(await call('/2.05/on', { method: 'HEAD' })).toMatchObject({
      text: '',
      headers: { etag: '"0102"', 'cache-control': 'max-age=9', vary: 'Accept', 'content-length': '2' },
    });
    expect((await call('/2.05/on', { headers: { 'if-none-match': '"0102"' } })).status).toBe(304);
    const typed = (type) => call('/2.04', { method: 'POST', body: 'x', headers: { 'content-type': type } });
    const refused = [
      typed('video/mp4'),
      typed('application/coap-payload;cf=9'),
      call('/x', { method: 'OPTIONS' }),
      call('/%2e%2e/x'),
      call('/%ff'),
      call('/2.04', { method: 'PUT', body: 'x', headers: { 'content-range': 'bytes 0-0/9' } }),
    ];
    expect((await Promise.all(refused)).map(({ status }) => status)).toEqual([415, 415, 501, 400, 400, 400]);
  });

  test('gives 503 beyond the calls that may be in progress', async () => {
    const service = await run({ limits: { pendingRequests: 1 } });
    const held = [];
    await service.device(pki.device, { handler: () => new Promise((resolve) => held.push(resolve)) }).ask('/');
    const [{ id }] = (await service.admin('/peers')).json().peers;
    const calls = [1, 2].map(() => service.admin(`/peers/${id}/coap/x`));
    expect(await Promise.race(calls)).toMatchObject({ status: 503, headers: { 'retry-after': '1' } });
    await vi.waitFor(() => held[0]({}));
    await Promise.all(calls);
  });

  test('gives 504 for a silent device', async () => {
    const { call, device } = await connected(() => ({}), { timeout: '100ms' });
    await device.client.close();
    expect((await call('/x')).status).toBe(504);
  });
});
