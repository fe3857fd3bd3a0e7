import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

export const read = (path) => readFileSync(join(ROOT, path), 'utf8');

/** The files below a folder of the project, as sorted paths from its root. */
export const filesIn = (folder, ending) =>
  readdirSync(join(ROOT, folder), { recursive: true })
    .filter((file) => file.endsWith(ending))
    .map((file) => `${folder}/${file.replaceAll('\\', '/')}`)
    .sort();

export const manifest = JSON.parse(read('package.json'));

/** Each entry point's import name and built file. */
export const ENTRY_POINTS = Object.entries(manifest.exports)
  .filter(([, file]) => file.endsWith('.js'))
  .map(([subpath, file]) => ({ name: manifest.name + subpath.slice(1), file: file.slice(2) }));

export const layerOf = (path) => path.split('/')[1];

/** Every import in src/, with the source file that it names if it is relative. */
export const imports = filesIn('src', '.ts').flatMap((file) =>
  [...read(file).matchAll(/(?:from |import\(?\s*)'([^']+)'/g)].map(([, specifier]) => ({
    file,
    specifier,
    target: specifier.startsWith('.') ? posix.join(posix.dirname(file), specifier).replace(/\.js$/, '.ts') : undefined,
  })),
);

export const offenders = (isWrong) =>
  imports.filter(isWrong).map(({ file, specifier }) => `${file} imports ${specifier}`);
