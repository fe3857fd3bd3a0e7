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
