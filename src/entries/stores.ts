export type {
  ContextRecord,
  ContextStore,
  EvictedRecord,
  RecordId,
  ReplayVerdict,
  StoreCall,
} from '../oscore/store.js';
export { openFileStore } from '../stores/file.js';
export { createMemoryStore } from '../stores/memory.js';
export { createRedisStore, type RedisClient, type RedisStoreOptions } from '../stores/redis/store.js';
