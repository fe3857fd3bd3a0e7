import { readBlock } from '../coap-message/block.js';
import { type CoapOption, codes, decodeUint, formatCode } from '../coap-message/message.js';
import { methodOf } from '../coap-message/methods.js';
import { definitionOf, type OptionDefinition } from '../coap-message/option-table.js';
import { decodeUtf8, toHex } from '../support/bytes.js';
import { escapeText, quote } from '../support/text.js';

/** A code for people: `'4.04'` gives `4.04 Not Found`, and `'0.01'` gives `GET`. */
export function describeCode(code: string): string {
  const [key, value] = Object.entries(codes).find(([, each]) => formatCode(each) === code) ?? [];
  if (key === undefined || value === undefined) return escapeText(code);
  // The keys are the registered names in camel case.
  const words = key.replace(/[A-Z]/g, ' $&').replace('Content Format', 'Content-Format');
  return methodOf(value) ?? `${code} ${words.charAt(0).toUpperCase()}${words.slice(1)}`;
}

/** An option for people, safe to print: `Uri-Path "certs"`, `Block2 3/1/1024` or `ETag 0x1f`. */
export function describeOption(option: CoapOption): string {
  const { name, kind } = definitionOf(option.number) ?? { name: `Option ${option.number}` };
  const text = describeValue(option, kind) ?? (option.value.length > 0 ? `0x${toHex(option.value)}` : undefined);
  return text === undefined ? name : `${name} ${text}`;
}

function describeValue(option: CoapOption, kind: OptionDefinition['kind'] | undefined): string | undefined {
  if (kind === 'uint') return option.value.length <= 4 ? String(decodeUint(option.value)) : undefined;
  if (kind === 'block') {
    const block = readBlock({ options: [option] }, option.number);
    return typeof block === 'object' ? `${block.num}/${Number(block.more)}/${block.size}` : undefined;
  }
  const text = kind === 'string' ? decodeUtf8(option.value) : undefined;
  return text === undefined ? undefined : escapeText(quote(text));
}
