import { escapeText, type Outline } from '../../entries/index.js';

/** One line of what `inspect` shows, with the lines below it. */
export type Row = Outline;

type Child = Row | string | undefined | false;

/** Children that are `undefined` or `false` are left out. */
export function row(text: string, children: readonly Child[] = []): Row {
  return { text, children: children.flatMap((child) => (typeof child === 'string' ? row(child) : child || [])) };
}

export const sized = (size: number | undefined, unsized: Row): Row => ({ ...unsized, size });

const SIZE_HEADING = 'bytes';

/** Sizes stand in a column on the left, where long values cannot push them about. It is as wide as the `largest`. */
export function rowPrinter(largest: number): { heading: string; render(top: Row): string } {
  const width = Math.max(String(largest).length, SIZE_HEADING.length);
  const render = ({ text, size, children }: Row, indent = ''): string =>
    `${String(size ?? '').padStart(width)}  ${indent}${escapeText(text)}\n` +
    children.map((child) => render(child, `${indent}  `)).join('');
  return { heading: `${SIZE_HEADING.padStart(width)}\n`, render };
}
