/** The `time` option as milliseconds since 1970. Without it, the present. */
export function readTime(time: Date | undefined): number {
  if (time === undefined) return Date.now();
  const milliseconds = time instanceof Date ? time.getTime() : Number.NaN;
  if (Number.isNaN(milliseconds)) throw new TypeError('time must be a valid Date');
  return milliseconds;
}
