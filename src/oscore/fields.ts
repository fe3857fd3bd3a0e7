import {
  type CoapMessage,
  type CoapOption,
  decodeOptionsAndPayload,
  encodeOptionsAndPayload,
  isRequestCode,
  optionNumbers,
} from '../coap-message/message.js';
import { isBytes, noBytes } from '../support/bytes.js';
import { CoseC509Error } from '../support/errors.js';
import { malformed } from './errors.js';
import { splitProxyUri } from './proxy-uri.js';

const { edhoc, observe, oscore, proxyScheme, proxyUri, uriHost, uriPort } = optionNumbers;

/** The options that are Class U alone and name the target (RFC 8613 figure 5). All unknown options are Class E. */
const isAddressOption = (number: number): boolean =>
  number === uriHost || number === uriPort || number === proxyUri || number === proxyScheme;

export function assertMessage(message: CoapMessage, name: string): void {
  const valid =
    (message?.code & 0xff) === message?.code &&
    isBytes(message.payload) &&
    Array.isArray(message.options) &&
    message.options.every((option) => typeof option?.number === 'number' && isBytes(option.value));
  if (!valid) throw new TypeError(`${name} must be { code, options: [{ number, value }], payload }, with bytes`);
}

const copyOption = ({ number, value }: CoapOption): CoapOption => ({ number, value: new Uint8Array(value) });

/** For a message that is encrypted only once a store has answered. */
export function copyMessage(message: CoapMessage, name: string): CoapMessage {
  assertMessage(message, name);
  return { code: message.code, options: message.options.map(copyOption), payload: new Uint8Array(message.payload) };
}

/** Room for the plaintext of a full block. Allocating one for each message costs a third of encrypting it. */
const scratch = new Uint8Array(1280);

/** Divides a message into the outer options (RFC 8613 4.1) and the plaintext (5.3), which the next call overwrites. */
export function splitFields(message: CoapMessage): { plaintext: Uint8Array; outer: CoapOption[] } {
  const inner: CoapOption[] = [];
  const outer: CoapOption[] = [];
  for (const option of message.options) {
    const { number } = option;
    if (number === oscore) throw new TypeError('the message is protected already, and OSCORE does not nest');
    if (number === proxyUri) {
      const { origin, options } = splitProxyUri(option.value);
      outer.push({ number, value: origin });
      for (const each of options) inner.push(each);
    } else if (number === observe) {
      // 4.1.3.5: proxies need the outer one. A notification's inner one is empty.
      outer.push(copyOption(option));
      inner.push(isRequestCode(message.code) ? option : { number, value: noBytes() });
    } else if (number === edhoc || isAddressOption(number)) {
      outer.push(copyOption(option));
    } else {
      inner.push(option);
    }
  }
  const plaintext = encodeOptionsAndPayload(inner, message.payload, 1, scratch);
  plaintext[0] = message.code;
  return { plaintext, outer };
}

/** Reads a plaintext, and adds those of the `outer` options that are not discarded (RFC 8613 8.2 step 1). */
export function joinFields(plaintext: Uint8Array, outer: readonly CoapOption[]): CoapMessage {
  const { options, payload } = decodePlaintext(plaintext);
  for (const { number } of options) if (number === oscore) throw malformed('OSCORE does not nest');
  const kept = outer.filter(({ number }) => isAddressOption(number));
  // What the peer chose to protect outranks what anyone can change.
  const inner = kept.length > 0 ? new Set(options.map(({ number }) => number)) : undefined;
  const added = kept.filter(({ number }) => !inner?.has(number)).map(copyOption);
  return {
    code: plaintext[0] ?? 0,
    options: added.length > 0 ? [...added, ...options].sort((a, b) => a.number - b.number) : options,
    payload,
  };
}

function decodePlaintext(plaintext: Uint8Array): ReturnType<typeof decodeOptionsAndPayload> {
  try {
    return decodeOptionsAndPayload(plaintext, 1);
  } catch (error) {
    throw error instanceof CoseC509Error ? malformed(`the plaintext is no valid ${error.message}`) : error;
  }
}
