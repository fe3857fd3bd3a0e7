import { CoseC509Error } from '../../support/errors.js';

/** Runs codecs that requests share with certificates, and gives their refusals the code of a request. */
export function readingRequest<T>(read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof CoseC509Error) || error.code !== 'certificate-malformed') throw error;
    throw new CoseC509Error('request-malformed', error.message, { cause: error });
  }
}

export function mismatch(cause: string): never {
  throw new CoseC509Error('template-mismatch', `The request does not fit the template: ${cause}`);
}
