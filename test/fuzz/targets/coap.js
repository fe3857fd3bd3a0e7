import { parse } from 'coap-packet';
import { describeOption } from '../../../src/coap/describe.js';
import { screenRequest, screenResponse } from '../../../src/coap/options.js';
import { decodeDatagram, encodeDatagram } from '../../../src/coap/udp/datagram.js';
import { readBlock } from '../../../src/coap-message/block.js';
import { decodeOptionsAndPayload, encodeOptionsAndPayload } from '../../../src/coap-message/message.js';
import { createContext, inspectRequest } from '../../../src/entries/oscore.js';
import { parseUri } from '../../../src/fetch/uri.js';
import { parseEdhocResources } from '../../../src/gateway/discovery/discovery.js';
import { splitCombined } from '../../../src/gateway/wire.js';
import { freshUntil } from '../../../src/https/freshness.js';
import { CoseC509Error } from '../../../src/support/errors.js';
import { hex, utf8 } from '../../helpers/bytes.js';
import { content, get, message, option, parameterPair } from '../../helpers/oscore.js';
import { attempt, check, checkBytes, checkPrintable, insist, textOf } from './oracles.js';

const REQUESTS = [
  get(option(3, 'example.com'), option(11, 'a'), option(11, 'é'), option(15, 'b=c'), option(23, hex('16'))),
  get(option(6), option(252, hex('0102')), option(292, hex('01'))),
  message(2, [option(12, hex('41')), option(27, hex('0e')), option(60, hex('0400'))], 'x'.repeat(20)),
  get(option(35, 'coap://example.com/a?b')),
];
const RESPONSES = [content('x', option(4, hex('01')), option(14, hex('3c'))), content('y', option(6, hex('01')))];

export const datagrams = () => ({
  seeds: [...REQUESTS, ...RESPONSES, message(2, [option(9, hex('0900')), option(21)], hex('4101 02')), message(0)].map(
    (each) => encodeDatagram({ type: 'CON', messageId: 7, token: hex(each.code ? 'aabb' : ''), message: each }),
  ),
  run(input) {
    const datagram = decodeDatagram(input);
    const { options, payload } = datagram.message;
    checkBytes(encodeDatagram(datagram), input, 'a datagram is written as it was read');
    const other = parse(Buffer.from(input));
    check(other.options.length === options.length, 'coap-packet finds as many options');
    checkBytes(other.payload, payload, 'coap-packet finds the same payload');
    for (const each of options.slice(0, 8)) checkPrintable(describeOption(each), 'an option');
    screenRequest(datagram.message, []);
    attempt(() => screenResponse(datagram.message, []));
    for (const number of [23, 27]) readBlock(datagram.message, number);
    splitCombined(datagram.message);
  },
});

/** The input is a protected message's code, options and payload. The transparent back end shows its plaintext. */
export function oscore() {
  const { client, server } = parameterPair({ idContext: hex('37cb') });
  const open = (parameters) => createContext({ ...parameters, state: 'new' });
  const encode = ({ code, options, payload }) => encodeOptionsAndPayload(options, payload, 1).fill(code, 0, 1);
  const sender = open(client);
  const observed = open(server).unprotectRequest(sender.protectRequest(REQUESTS[1]).message);
  return {
    seeds: [
      ...REQUESTS.map((request) => sender.protectRequest(request).message),
      ...RESPONSES.map((response) => observed.protectResponse(response)),
    ].map(encode),
    run(input) {
      const received = { code: input[0] ?? 0, ...decodeOptionsAndPayload(input, 1) };
      if (received.code >= 0x40) return sender.protectRequest(REQUESTS[1]).unprotectResponse(received);
      inspectRequest(received);
      const receiver = open(server);
      receiver.unprotectRequest(received).protectResponse(RESPONSES[0]);
      check(!attempt(() => receiver.unprotectRequest(received)), 'a replay is refused');
    },
  };
}

/** The text that peers send: URIs, link format and Cache-Control. */
export const uris = () => ({
  seeds: [
    'coap://example.com:5684/a/%C3%A9/../b?c=d&e',
    'coap://[::1]/.well-known/edhoc',
    'https://example.com/a%2Fb/chain.c509?x',
    '</.well-known/edhoc>;rt="core.edhoc x";ed-r;ed-i;ed-method=0;ed-csuite=2;ed-cred-t=1;ed-comb-req,</a>;title="\\""',
    'public, max-age=60, no-cache="a"',
  ].map(utf8),
  run(input) {
    const text = textOf(input);
    attempt(() => parseEdhocResources(text));
    const headers = { 'cache-control': text, age: text.slice(-2), expires: text };
    check(!Number.isNaN(freshUntil(headers, 0, 1)), 'freshness is a number');
    const read = (uri) =>
      parseUri(uri, text[0] === 'h' ? 'https' : 'coap', (why) => new CoseC509Error('uri-not-allowed', why));
    const { href } = read(text);
    check(insist('a normal URI parses', () => read(href)).href === href, 'a normal URI stays as it is');
  },
});
