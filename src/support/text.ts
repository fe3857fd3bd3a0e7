// Controls, line separators, and the invisible format characters that reorder or hide text.
const UNPRINTABLE = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu;

/** Makes text safe on one line of a terminal or log. The escapes are JSON's, so JSON text stays valid. */
export function escapeText(text: string): string {
  return text.replace(UNPRINTABLE, (character) =>
    character
      .split('')
      .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
      .join(''),
  );
}

/** Shortens untrusted text for an error message, and puts it in quotes. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 200 ? `${text.slice(0, 200)}…` : text);
}

export function isPrintable(text: string): boolean {
  return text.search(UNPRINTABLE) < 0;
}

/** Pieces joined at a time. */
const BATCH = 8192;

/**
 * `replace` for text of any size, with a global `pattern` that cannot match nothing. The engine's own keeps every piece
 * until it is done, which for millions of matches takes thirty times the memory of the text.
 */
export function replaceEvery(text: string, pattern: RegExp, replacement: string): string {
  if (text.length <= BATCH) return text.replace(pattern, replacement);
  const batches: string[] = [];
  const pieces: string[] = [];
  let position = 0;
  pattern.lastIndex = 0;
  for (let match = pattern.exec(text); match !== null; match = pattern.exec(text)) {
    if (pieces.push(text.slice(position, match.index), replacement) >= BATCH) batches.push(pieces.splice(0).join(''));
    position = pattern.lastIndex;
  }
  return [...batches, ...pieces, text.slice(position)].join('');
}
