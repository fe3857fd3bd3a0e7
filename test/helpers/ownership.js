import { expect } from 'vitest';

const isPlain = (value) => Array.isArray(value) || value?.constructor === Object;

/** Every object that a caller can reach from `value`. `enters` says which instances of classes to look into. */
export function* reachable(value, enters, seen = new Set()) {
  if (typeof value !== 'object' || value === null || seen.has(value)) return;
  seen.add(value);
  let parts = [];
  if (value instanceof Map) parts = [...value.values()];
  else if (isPlain(value)) parts = Object.values(value);
  else if (!ArrayBuffer.isView(value) && enters(value)) parts = [...Object.values(value), ...gettersOf(value)];
  yield value;
  for (const part of parts) yield* reachable(part, enters, seen);
}

function* gettersOf(instance) {
  for (
    let type = Object.getPrototypeOf(instance);
    type && type !== Object.prototype;
    type = Object.getPrototypeOf(type)
  ) {
    for (const { get } of Object.values(Object.getOwnPropertyDescriptors(type))) {
      try {
        if (get) yield get.call(instance);
      } catch {} // A getter that refuses hands out nothing.
    }
  }
}

/** Changes all that can be changed in `value`: bytes, dates, lists, maps and plain objects. What is frozen stays. */
export function overwrite(value, { enters = () => false, detaches = false } = {}) {
  const parts = [...reachable(value, enters)];
  for (const part of parts) {
    if (part instanceof Uint8Array) part.length > 0 && part.fill(0xa5);
    else if (part instanceof Date) part.setTime(0);
    else if (part instanceof Map) Map.prototype.clear.call(part);
    else if (Array.isArray(part)) Reflect.set(part, 'length', 0);
    else if (isPlain(part)) for (const key of Object.keys(part)) Reflect.deleteProperty(part, key);
  }
  if (!detaches) return;
  for (const buffer of new Set(parts.filter(ArrayBuffer.isView).map((view) => view.buffer))) {
    try {
      structuredClone(buffer, { transfer: [buffer] });
    } catch {} // Node's pool refuses, and a buffer may be gone already.
  }
}

/**
 * Trust rule 14 for one function. `inputs()` makes fresh arguments, `call(...inputs)` starts the work, and
 * `outcome(result)` gives plain data that shows what the call worked on. The call runs undisturbed, then with its
 * inputs overwritten before it has finished, then after the earlier results were overwritten and transferred.
 */
export async function expectOwnership({ inputs, call, outcome = (result) => result, enters = () => true }) {
  const run = async (disturb) => {
    const given = await inputs();
    const pending = call(...given);
    disturb?.(given);
    const result = await pending;
    return { result, seen: structuredClone(await outcome(result)) };
  };
  const calm = await run();
  const disturbed = await run(overwrite);
  expect(disturbed.seen, 'after its inputs were overwritten').toEqual(calm.seen);
  overwrite([calm.result, disturbed.result], { enters, detaches: true });
  expect((await run()).seen, 'after earlier results were overwritten').toEqual(calm.seen);
}
