import type { FieldSpan } from '../certificate/index.js';
import { escapeText } from '../support/text.js';

/** One line of a description, with the lines below it. Its wording is for people, and may change. */
export interface Outline {
  /** `Label: value`, `Label:` above its values, or a bare value. Safe to print. */
  readonly text: string;
  /** For a field of a certificate or a request: its name in `layoutOf` or `layoutOfRequest`. */
  readonly field?: string;
  /** Encoded bytes, those of its children included. */
  readonly size?: number;
  readonly children: readonly Outline[];
}

export type Child = Outline | string | undefined | false;

/** Children that are `undefined` or `false` are left out. */
export function row(text: string, children: readonly Child[] = []): Outline {
  return {
    text: escapeText(text),
    children: children.flatMap((child) => (typeof child === 'string' ? row(child) : child || [])),
  };
}

export const sized = (size: number | undefined, unsized: Outline): Outline => ({ ...unsized, size });

/** A label with its one plain value beside it, or else with its values below it. */
export function labelled(label: string, values: readonly Child[]): Outline {
  const { children } = row(label, values);
  const [only, second] = children;
  if (only === undefined) return row(`${label}: none`);
  const fits = second === undefined && only.children.length === 0 && only.size === undefined;
  return fits ? row(`${label}: ${only.text}`) : row(`${label}:`, children);
}

/** The row of each field, in the order of the encoding. */
export function inLayout(layout: readonly FieldSpan[], rows: Readonly<Record<string, Outline>>): Outline[] {
  return layout.map(({ field, bytes }) => ({ ...(rows[field] ?? row(field)), field, size: bytes.length }));
}
