export { createMemoryStore } from '../oscore/memory-store.js';
export type { ContextRecord, ContextStore, RecordId, ReplayVerdict } from '../oscore/store.js';
export { openFileStore } from './file.js';
export { createRedisStore, type RedisClient, type RedisStoreOptions } from './redis.js';
