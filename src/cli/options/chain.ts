import type { Certificate } from '../../entries/index.js';
import type { Call } from '../command.js';
import { Failure, ifReadable } from '../failure.js';

export type Chain = readonly [Certificate, ...Certificate[]];

/** Only a guess, where the extension is malformed. */
export const isCa = (certificate: Certificate): boolean =>
  ifReadable(() => certificate.extension('basicConstraints'))?.ca === true;

/** The chain in the command's operand. No key comes with it that would show a wrong order. */
export async function readChain({ args, inputs }: Call): Promise<Chain> {
  const [first, ...others] = await inputs.certificates([args.requiredOperand()]);
  if (first === undefined) throw new Failure('the file holds no certificate');
  if (isCa(first) && !others.every(isCa)) throw new Failure('the chain starts with a CA: put the end entity first');
  return [first, ...others];
}
