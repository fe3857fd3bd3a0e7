/** All that a device without a clock knows: the present is no earlier than this, such as its firmware's build date. */
export interface TimeBound {
  readonly atLeast: Date;
}

/** The time to judge at. A function is asked whenever the time is needed. */
export type TimeOption = Date | TimeBound | (() => Date | TimeBound);

/** One reading of a `time` option. */
export interface Moment {
  /** Milliseconds since 1970. */
  readonly at: number;
  /** The present may be any time from `at` on. */
  readonly isBound: boolean;
  /** Milliseconds for which an end entity still passes after it has expired. */
  readonly grace: number;
}

/** Kept apart from the options, so that nothing a caller passes lets an expired certificate in. */
const graces = new WeakMap<object, number>();

function millisecondsOf(date: unknown, name: string): number {
  const milliseconds = date instanceof Date ? date.getTime() : Number.NaN;
  if (Number.isNaN(milliseconds)) throw new TypeError(`${name} must be a valid Date`);
  return milliseconds;
}

/** Without the option, the present. */
export function readMoment(time: TimeOption | undefined): Moment {
  if (time === undefined) return { at: Date.now(), isBound: false, grace: 0 };
  const isAsked = typeof time === 'function';
  const [value, grace] = isAsked ? [time(), graces.get(time) ?? 0] : [time, 0];
  if (typeof value !== 'object' || value === null || !('atLeast' in value)) {
    return { at: millisecondsOf(value, isAsked ? 'What time gives' : 'time'), isBound: false, grace };
  }
  // Such as `atMost`, which would be a demand that is skipped.
  const other = Object.keys(value).find((key) => key !== 'atLeast');
  if (other !== undefined) throw new TypeError(`time has no member ${other}, only atLeast`);
  return { at: millisecondsOf(value.atLeast, 'time.atLeast'), isBound: true, grace };
}

/** The earliest that the present can be, in milliseconds since 1970. */
export const readTime = (time: TimeOption | undefined): number => readMoment(time).at;

/** The same time, under which an end entity passes for `grace` milliseconds after its expiry. */
export function withGrace(time: TimeOption | undefined, grace: number): TimeOption {
  const read = (): Date | TimeBound => (typeof time === 'function' ? time() : time === undefined ? new Date() : time);
  graces.set(read, grace);
  return read;
}
