const PLAIN = /^[\x20-\x7e]*$/;
const TO_SPACE = /[\t-\r\u0085\p{Z}]/gu;
const TO_NOTHING = /[\p{Cc}\p{Cf}\u1806\ufffc]|\u034f|[\u180b-\u180d]|[\ufe00-\ufe0f]/gu;
const PROHIBITED = /[\p{Cn}\p{Co}\p{Cs}\ufffd]/u;
/** More marks in a row than any language has. Normalizing them takes quadratic time. */
const PILED_MARKS = /[\p{M}\uff9e\uff9f]{31}/u;
const DOTLESS_I = '\u0131';

/**
 * The LDAP string preparation for caseIgnoreMatch (RFC 4518 section 2, as RFC 5280 7.1 applies it), with the
 * runtime's Unicode tables. Strings match if their results are equal. `undefined` means a prohibited character.
 */
export function prepareString(text: string): string | undefined {
  if (PLAIN.test(text)) return compressSpaces(text.toLowerCase());
  const mapped = text.replace(TO_SPACE, ' ').replace(TO_NOTHING, '');
  if (PILED_MARKS.test(mapped)) return undefined;
  // Table B.2 of RFC 3454 is case folding closed under NFKC: normalizing can uncover capitals, as in U+2121.
  const normalized = foldCase(foldCase(mapped).normalize('NFKC')).normalize('NFKC');
  return PROHIBITED.test(normalized) ? undefined : compressSpaces(normalized);
}

/** Full case folding. The way through upper case joins variants such as ß and ss, but must not make ı an i. */
function foldCase(text: string): string {
  const parts = text.split(DOTLESS_I).map((part) => part.toLowerCase().toUpperCase().toLowerCase());
  return parts.join(DOTLESS_I).replaceAll('ς', 'σ');
}

/** RFC 4518 2.6.1. A space that carries a combining mark is significant. */
function compressSpaces(text: string): string {
  if (!text.startsWith(' ') && !text.endsWith(' ') && !text.includes('  ')) return text;
  return text
    .split(/ (?!\p{M})/u)
    .filter((word) => word !== '')
    .join(' ');
}
