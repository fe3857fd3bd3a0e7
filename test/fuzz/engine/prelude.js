// The first lines of the bundle, which the counted code calls.

const __coverage = { counts: new Uint32Array(2 ** 16), touched: new Uint16Array(2 ** 16), size: 0 };
globalThis.coverage = __coverage;

function __hit(id) {
  if (__coverage.counts[id]++ === 0) __coverage.touched[__coverage.size++] = id;
}

function __branch(id, test) {
  __hit(test ? id : id + 1);
  return test;
}

// Seeds hold times, and a seeded run must be the same on every day.
Date.now = () => Date.UTC(2026, 0, 1);
