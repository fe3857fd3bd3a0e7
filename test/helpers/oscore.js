import { hex, utf8 } from './bytes.js';

const none = new Uint8Array(0);

export const option = (number, value = none) => ({ number, value: typeof value === 'string' ? utf8(value) : value });
export const message = (code, options = [], payload = none) => ({
  code,
  options,
  payload: typeof payload === 'string' ? utf8(payload) : payload,
});
export const get = (...options) => message(0x01, options);
export const content = (payload, ...options) => message(0x45, options, payload);
export const optionValue = (coap, number) => coap.options.find((each) => each.number === number)?.value;

/** The input parameters of both ends of one context. */
export function parameterPair(shared = {}) {
  const common = { masterSecret: hex('000102030405060708090a0b0c0d0e0f'), masterSalt: hex('5a17'), ...shared };
  return {
    client: { ...common, senderId: hex('c1'), recipientId: hex('5e') },
    server: { ...common, senderId: hex('5e'), recipientId: hex('c1') },
  };
}

/** What a call throws. */
export function thrown(call) {
  try {
    call();
  } catch (error) {
    return error;
  }
  throw new Error('nothing was thrown');
}
