import { expect, it } from 'vitest';
import { decodeDatagram, encodeDatagram } from '../../dist/coap/udp/datagram.js';
import { inspectRequest } from '../../dist/entries/oscore.js';
import { combine, splitCombined } from '../../dist/gateway/wire.js';
import { encodeOption } from '../../dist/oscore/option.js';
import { hex, hexOf } from '../../test/helpers/bytes.js';
import { readVectorJson } from '../support/vectors.js';

// RFC 9668 3.4 gives no keys, so only the framing can be checked.
const vector = readVectorJson('oscore', 'rfc9668-combined-request.json');
const request = {
  code: 0x02,
  options: [{ number: vector.oscore_option_number, value: hex(vector.oscore_option_value) }],
  payload: hex(vector.oscore_ciphertext),
};

it('writes the combined request of RFC 9668', () => {
  expect(hexOf(encodeOption(hex(vector.partial_iv), hex(vector.kid)))).toBe(vector.oscore_option_value);
  const message = combine(hex(vector.message_3), request);
  const datagram = encodeDatagram({ type: 'CON', messageId: 0x5d1f, token: hex(vector.token), message });
  expect(hexOf(datagram)).toBe(vector.coap_message);
});

it('reads the combined request of RFC 9668', () => {
  const parts = splitCombined(decodeDatagram(hex(vector.coap_message)).message);
  expect(parts).toEqual({ message3: hex(vector.message_3), request });
  expect(hexOf(inspectRequest(parts.request).kid)).toBe(vector.C_R);
});
