/** A constant of a C header. Its name is ours, and its comment may hold anything. */
export interface Constant {
  readonly name: string;
  readonly comment: string;
  readonly value: Uint8Array | number;
}

const BYTES_A_LINE = 12;

/**
 * Text as a comment of one line. What could end it, open another, form a trigraph or splice lines is written as \xNN,
 * and so is every byte outside printable ASCII, on which compilers and editors differ.
 */
function comment(text: string): string {
  const escaped = Buffer.from(text)
    .toString('latin1')
    .replace(/[^ -~]|[*?\\]/g, (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`);
  return `/* ${escaped} */`;
}

function rowsOf(bytes: Uint8Array): string[] {
  const items = Array.from(bytes, (byte) => `0x${byte.toString(16).padStart(2, '0')},`);
  const rows = Array.from({ length: Math.ceil(items.length / BYTES_A_LINE) }, (_, row) => row * BYTES_A_LINE);
  return rows.map((start) => `    ${items.slice(start, start + BYTES_A_LINE).join(' ')}`);
}

/** A header for C89 and later, and for C++. `prefix` is an identifier. */
export function cHeader(prefix: string, notes: readonly string[], constants: readonly Constant[]): string {
  const macro = (name: string): string => `${prefix}_${name}`.toUpperCase();
  const [guard, unused] = [macro('credentials_h'), macro('unused')];
  const definitionOf = ({ name, value }: Constant): string[] =>
    typeof value === 'number'
      ? [`#define ${macro(name)} ${value}`]
      : [
          `#define ${macro(`${name}_len`)} ${value.length}`,
          `static const uint8_t ${prefix}_${name}[${macro(`${name}_len`)}] ${unused} = {`,
          ...rowsOf(value),
          '};',
        ];
  const lines = [
    ...notes.map(comment),
    `#ifndef ${guard}`,
    `#define ${guard}`,
    '',
    '#include <stdint.h>',
    '',
    '#ifdef __GNUC__',
    `#define ${unused} __attribute__((unused))`,
    '#else',
    `#define ${unused}`,
    '#endif',
    ...constants.flatMap((constant) => ['', comment(constant.comment), ...definitionOf(constant)]),
    '',
    '#endif',
  ];
  return `${lines.join('\n')}\n`;
}
