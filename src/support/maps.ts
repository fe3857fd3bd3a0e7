/**
 * Deletes from a map that entries pass through quickly, and gives the map to go on with. Once V8 has moved a map to its
 * old generation, all that passes through lives until a full collection. So an empty one is replaced by a young one.
 */
export function without<Key, Value>(map: Map<Key, Value>, key: Key): Map<Key, Value> {
  return map.delete(key) && map.size === 0 ? new Map() : map;
}
