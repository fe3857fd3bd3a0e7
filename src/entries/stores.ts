export type {
  ContextRecord,
  ContextStore,
  EvictedRecord,
  OwnedRecord,
  RecordId,
  ReplayVerdict,
  StoreCall,
} from '../oscore/store.js';
export type { FileStoreOptions } from '../stores/disk.js';
export { openFileStore } from '../stores/file.js';
export {
  type PendingHandshake,
  type ResumeOptions,
  resumeHandshake,
  type SuspendOptions,
  suspendHandshake,
} from '../stores/handshakes.js';
export { openKnownCertificates } from '../stores/known/file.js';
export { createRedisKnownCertificates, type RedisKnownOptions } from '../stores/known/redis.js';
export { lockDirectory } from '../stores/lock.js';
export { createMemoryStore } from '../stores/memory.js';
export type {
  AnyRedisClient,
  IoredisClient,
  RedisClient,
  RedisClusterClient,
  RedisSentinelClient,
} from '../stores/redis/clients.js';
export { createRedisStore, type RedisStoreOptions } from '../stores/redis/store.js';
