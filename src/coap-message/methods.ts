/** In the order of their codes, from 0.01 (RFC 7252 12.1.1, RFC 8132 6). */
const METHODS = ['GET', 'POST', 'PUT', 'DELETE', 'FETCH', 'PATCH', 'iPATCH'] as const;

/** A request method. */
export type CoapMethod = (typeof METHODS)[number];

export function methodOf(code: number): CoapMethod | undefined {
  return METHODS[code - 1];
}

export function codeOfMethod(method: CoapMethod): number {
  const index = METHODS.indexOf(method);
  if (index < 0) throw new TypeError(`method must be one of ${METHODS.join(', ')}`);
  return index + 1;
}

/** Whether a method only reads. Only those can be observed. */
export function isSafe(method: CoapMethod | undefined): boolean {
  return method === 'GET' || method === 'FETCH';
}
