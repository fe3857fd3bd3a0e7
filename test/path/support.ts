import { createTrustStore, PathError, validatePath } from '../../src/path/index.js';
import { CoseC509Error } from '../../src/support/errors.js';
import { makeChain } from '../helpers/hierarchy.js';

/** Validates the leaf of a `makeChain` result in a new store. */
export const validate = ({ leaf, anchors, intermediates }, options = {}) =>
  validatePath(leaf.certificate, { trust: createTrustStore({ anchors }), intermediates, ...options });

/** `'valid'`, or the failed check and its position, such as `'certificate-expired at 1'`. */
export const verdictOf = (validation) =>
  validation.then(
    () => 'valid',
    (error) => {
      if (error instanceof PathError) return `${error.code} at ${error.position}`;
      if (!(error instanceof CoseC509Error)) throw error;
      return error.code;
    },
  );

/** The verdict on a chain of this shape. */
export const judge = async (shape, options = {}) => verdictOf(validate(await makeChain(shape), options));

export const certificatesOf = (...parties) => parties.map(({ certificate }) => certificate);

export function* permutations(items) {
  if (items.length < 2) yield items;
  else {
    for (const [index, item] of items.entries()) {
      for (const rest of permutations(items.toSpliced(index, 1))) yield [item, ...rest];
    }
  }
}

/** Each encoding, with the options of `makeChain` that give it. */
export const FORMS = [
  ['natively signed C509', {}],
  ['natively signed draft-21', { revision: 'draft-21' }],
  ['re-encoded C509', { type: 3 }],
  ['X.509', { format: 'x509' }],
];
