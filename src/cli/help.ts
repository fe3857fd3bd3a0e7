import type { Command, Option } from './command.js';

const WIDTH = 80;
/** Where the text of each option starts. */
const COLUMN = 30;

function wrap(text: string, width: number): string[] {
  const lines: string[] = [];
  for (const word of text.split(' ')) {
    const last = lines.at(-1);
    if (last === undefined || last.length + word.length >= width) lines.push(word);
    else lines[lines.length - 1] = `${last} ${word}`;
  }
  return lines;
}

function optionLines([name, { short, value, choices, repeatable, help }]: [string, Option]): string[] {
  const usage = `  ${short ? `-${short}, ` : ''}--${name} ${value ?? choices?.join('|') ?? ''}`.trimEnd();
  const text = wrap(repeatable ? `${help} (repeatable)` : help, WIDTH - COLUMN);
  if (usage.length + 2 > COLUMN) text.unshift('');
  return text.map((line, index) => `${(index === 0 ? usage : '').padEnd(COLUMN)}${line}`.trimEnd());
}

export function helpOf(name: string, { synopsis, description, options, examples }: Command): string {
  const start = `Usage: c509 ${name} `;
  const lines = [
    start + synopsis.replaceAll('\n', `\n${' '.repeat(start.length)}`),
    '',
    ...wrap(description, WIDTH),
    '',
    'Options:',
    ...Object.entries(options).flatMap(optionLines),
    '',
    'Examples:',
    ...examples.map((example) => `  ${example.replaceAll('\n', ' \\\n      ')}`),
  ];
  return `${lines.join('\n')}\n`;
}
