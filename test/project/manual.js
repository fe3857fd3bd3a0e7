import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { encodeCertificates, exportPrivateKey } from '../../src/entries/index.js';
import { createPki } from '../helpers/pki.js';
import { filesIn, read } from './sources.js';

export const PAGES = ['README.md', ...filesIn('docs', '.md')];

/** A page's code blocks in one language, in order. */
export const blocksOf = (page, language) =>
  [...read(page).matchAll(/^```(\w*)\n([\s\S]*?)^```/gm)]
    .filter(([, marked]) => marked === language)
    .map(([, , block]) => block);

const { root, ca, device, issue } = await createPki();
const identities = { root, ca, device, gateway: await issue({ subject: 'CN=gateway,O=Example' }) };

/** Writes the keys and chains that the manual speaks of. */
export async function writeIdentities(folder) {
  for (const [name, { key, chain }] of Object.entries(identities)) {
    writeFileSync(join(folder, `${name}.key`), await exportPrivateKey(key));
    writeFileSync(join(folder, `${name}.c509`), encodeCertificates(chain));
  }
}
