import type { CallWith, Options } from '../command.js';

export const AAD_OPTIONS = {
  aad: { value: 'TEXT', help: 'External AAD: data that is signed but not sent' },
  'aad-file': { value: 'FILE', input: true, help: 'External AAD from a file, byte for byte' },
} satisfies Options;

export async function readAad({ args, inputs }: CallWith<typeof AAD_OPTIONS>): Promise<Uint8Array | undefined> {
  args.atMostOne('aad', 'aad-file');
  const [text, path] = [args.text('aad'), args.text('aad-file')];
  if (path !== undefined) return (await inputs.read(path)).bytes;
  return text === undefined ? undefined : Buffer.from(text);
}
