import { describe, expect, it, vi } from 'vitest';
import { createGate } from '../../src/fetch/allow.js';
import { defaultLimits } from '../../src/support/limits.js';
import { failure } from '../helpers/errors.js';

const gateFor = (allow, scheme = 'coap') => createGate(allow, scheme, defaultLimits);

describe('a list of prefixes', () => {
  const gate = gateFor(['coap://certs.example/pki', new URL('coap://[::1]:61616/a/b/'), 'coap://127.0.0.1']);

  it.each([
    ['coap://certs.example/pki', 'coap://certs.example/pki'],
    ['COAP://Certs.EXAMPLE:5683/pki/7?v=1', 'coap://certs.example/pki/7?v=1'],
    ['coap://certs.example:/other/../%70ki/7', 'coap://certs.example/%70ki/7'],
    ['coap://[0:0::1]:61616/a/b', 'coap://[::1]:61616/a/b'],
    ['coap://0x7f.1', 'coap://127.0.0.1/'],
  ])('allows %s, as %s', (uri, href) => expect(gate(uri).href).toBe(href));

  it.each([
    'coap://certs.example/',
    'coap://certs.example/pki-old/7',
    'coap://certs.example/PKI/7',
    'coap://certs.example//pki/7',
    'coap://certs.example/pki/../admin',
    'coap://certs.example/pki/%2e%2E/admin',
    'coap://certs.example/pki/..%2fadmin',
    'coap://certs.example/pki/x%5c..%5c..%5cadmin',
    'coap://certs.example/pki/%252e%252e/admin',
    'coap://certs.example/pki/..;/admin',
    'coap://certs.example/pki/%00',
    'coap://certs.example/pki%2f7',
    'coap://certs.example/?/pki',
    'coap://certs.example/pki/%ff',
    'coap://certs.example/pki/%',
    'coap://certs.example/pki#part',
    `coap://certs.example/pki/${'a'.repeat(256)}`,
    'coap://certs.example:5684/pki',
    'coap://certs.example:0/pki',
    'coap://certs.example:71219/pki',
    'coap://certs.example.evil.example/pki',
    'coap://evil.certs.example/pki',
    'coap://certs.example@evil.example/pki',
    'coap://certs.example\\@evil.example/pki',
    'coap://certs.exa\tmple/pki',
    ' coap://certs.example/pki',
    'coap:///certs.example/pki',
    'coap:certs.example/pki',
    'coaps://certs.example/pki',
    'https://certs.example/pki',
    'coap://[::1%25lo]:61616/a/b',
    'coap://[::1]/a/b',
    '/pki',
    '',
  ])('refuses %j', (uri) => expect(() => gate(uri)).toThrow(failure('uri-not-allowed')));

  it('keeps a password out of its error, and refuses a long URI unread', () => {
    expect(() => gate('coap://user:hunter2@certs.example/pki')).toThrow(failure('uri-not-allowed', /^(?!.*hunter2)/));
    expect(() => gate('ftp://user:hunter2@certs.example/pki #')).toThrow(failure('uri-not-allowed', /^(?!.*hunter2)/));
    expect(() => gate(`coap://certs.example/pki${'/a'.repeat(2000)}`)).toThrow(failure('limit-exceeded', /uriLength/));
  });

  it('knows the default port of its scheme', () => {
    const https = gateFor(['https://certs.example:443/'], 'https');
    expect(https('https://certs.example/7').port).toBe(443);
    expect(gateFor(['coap://certs.example:443'])('coap://certs.example:443/').href).toBe('coap://certs.example:443/');
  });

  it('allows nothing when it is empty', () => {
    expect(() => gateFor([])('coap://certs.example/')).toThrow(failure('uri-not-allowed'));
  });

  it.each([
    [undefined],
    [true],
    ['coap://certs.example/'],
    [[/certs/]],
    [['coap://']],
    [['certs.example']],
    [['https://certs.example']],
    [['coap://*.example']],
    [['coap://certs.example/?a']],
  ])('cannot be %j', (allow) => expect(() => gateFor(allow)).toThrow(TypeError));
});

describe('a predicate', () => {
  it('sees the normalized URI, and cannot change it', () => {
    const allow = vi.fn((url) => {
      const isAllowed = url.hostname === 'certs.example' && url.pathname === '/b';
      url.hostname = 'evil.example';
      return isAllowed;
    });
    expect(gateFor(allow)('coap://CERTS.example/a/../b').host).toBe('certs.example');
    expect(() => gateFor(allow)('coap://certs.example/a')).toThrow(failure('uri-not-allowed'));
  });

  it.each([[async () => false], [() => 'false'], [() => undefined]])('must give a boolean (%#)', (allow) => {
    expect(() => gateFor(allow)('coap://certs.example/')).toThrow(TypeError);
  });
});
