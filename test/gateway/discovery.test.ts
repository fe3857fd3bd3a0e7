import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { discoverEdhoc } from '../../src/entries/coap.js';
import { parseEdhocResources } from '../../src/gateway/discovery/discovery.js';
import { startClient, text } from '../helpers/coap.js';
import { failure } from '../helpers/errors.js';
import { startGateway } from '../helpers/gateway.js';

const core = async ({ uri }, query = '') =>
  text((await startClient().request(`${uri}/.well-known/core${query}`)).payload);

describe('/.well-known/core', () => {
  it('has the attributes of RFC 9668', async () => {
    const target = await startGateway({ suites: [2, 3], methods: [0] });
    const link =
      '</.well-known/edhoc>;rt=core.edhoc;ed-csuite=2;ed-csuite=3;ed-method=0;ed-cred-t=2;ed-cred-t=3;' +
      'ed-idcred-t=22;ed-idcred-t=24;ed-idcred-t=25;ed-idcred-t=32;ed-idcred-t=33;ed-idcred-t=34;ed-i;ed-r;ed-comb-req';
    expect([await core(target), target.server.link]).toEqual([link, link]);
  });

  it('follows the options', async () => {
    const options = { flow: 'forward', message4: true, edhocPath: '/a b', handledEad: [5], kids: () => undefined };
    expect(await discoverEdhoc((await startGateway(options)).uri)).toEqual([
      {
        href: '/a%20b',
        flows: ['forward'],
        combined: false,
        methods: [0, 2],
        suites: [2, 3, 5, 6],
        credentialTypes: [2, 3],
        credentialIdentifiers: [4, 22, 24, 25, 32, 33, 34],
        eadLabels: [5],
      },
    ]);
    expect(await discoverEdhoc((await startGateway({ discovery: false })).uri)).toEqual([]);
  });

  it('is filtered by the query', async () => {
    const target = await startGateway();
    for (const query of ['rt=core.edhoc', 'rt=core*', 'href=/.well*', 'ed-r', 'ed-csuite=3&ed-i']) {
      expect(await core(target, `?${query}`)).toBe(target.server.link);
    }
    for (const query of ['rt=core', 'ed-csuite=0', 'if=*']) expect(await core(target, `?${query}`)).toBe('');
  });

  it("has the public handler's links first", async () => {
    const target = await startGateway({ publicHandler: () => ({ payload: '</temp>;osc', contentFormat: 40 }) });
    expect(await core(target)).toBe(`</temp>;osc,${target.server.link}`);
    expect(await core(target, '?osc')).toBe('</temp>;osc');
  });
});

describe('reading links', () => {
  it('handles quotes, several types, and values on flags', () => {
    const document =
      '</a>;title="x,</b>;rt=core.edhoc \\" y",\n</c>;rt="other core.edhoc";ed-i=1;ed-csuite="-24";ed-method=x';
    expect(parseEdhocResources(document)).toMatchObject([
      { href: '/c', flows: ['reverse'], suites: [-24], methods: [] },
    ]);
  });

  it('gives a result or names the fault', () => {
    expect(() => parseEdhocResources('</a>;title="open')).toThrow(failure('coap-malformed'));
    const pieces = fc.array(fc.constantFrom(...'<>;,="\\ a', 'rt=core.edhoc', 'ed-method=1'), { maxLength: 12 });
    const property = fc.property(pieces, (parts) => {
      try {
        expect(parseEdhocResources(parts.join(''))).toBeInstanceOf(Array);
      } catch (error) {
        expect(error).toEqual(failure('coap-malformed'));
      }
    });
    fc.assert(property, { seed: 6690, numRuns: 2000 });
  });
});
