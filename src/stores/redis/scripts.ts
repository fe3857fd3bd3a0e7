import { WINDOW_SIZE } from '../../oscore/replay.js';

// Redis runs a script without interruption, which makes each operation atomic.
//
// KEYS[1] is a hash with the fields instance, run, value, expires, next, highest and seen; a claim has the first two.
// KEYS[2] is the set of all records' keys, sorted by expiry. ARGV[1] is 'durable' or not, and ARGV[2] the instance.
//
// A Redis that restarts from a snapshot, or a replica that takes over, holds old sequence numbers and windows. Both
// events change the replication ID. Unless Redis is durable, a record counts only under the ID that it was written with.
const PRELUDE = `
local key, index, instance = KEYS[1], KEYS[2], ARGV[2]
local run = ARGV[1] == 'durable' and 'durable' or assert(redis.call('INFO', 'replication'):match('master_replid:(%x+)'))
local function drop()
  redis.call('DEL', key)
  redis.call('ZREM', index, key)
end
local found = redis.call('HMGET', key, 'instance', 'run', 'next', 'highest', 'seen')
local current = found[2] == run
local ours = current and found[1] == instance
local isRecord = current and found[3] ~= false
local taken = isRecord or (current and not ours)
`;

export const SCRIPTS = {
  // ARGV[3]: milliseconds to live.
  claim: `${PRELUDE}
if taken then return 0 end
drop()
redis.call('HSET', key, 'instance', instance, 'run', run)
redis.call('PEXPIRE', key, ARGV[3])
return 1`,

  // ARGV[3..6]: the value, the expiry time or '+inf', milliseconds to live, the most records. -1: the store is full.
  add: `${PRELUDE}
if taken then return 0 end
drop()
for swept = 0, math.huge do
  local full = redis.call('ZCARD', index) >= tonumber(ARGV[6])
  local first = redis.call('ZRANGE', index, 0, 0, 'WITHSCORES')
  if not first[1] or (swept >= 8 and not full) then break end
  local other = redis.call('HMGET', first[1], 'next', 'run')
  if other[1] and other[2] == run then
    if not full then break end
    if first[2] == 'inf' then return -1 end
  end
  if other[1] then redis.call('DEL', first[1]) end
  redis.call('ZREM', index, first[1])
end
redis.call('HSET', key, 'instance', instance, 'run', run, 'value', ARGV[3], 'expires', ARGV[4])
redis.call('HSET', key, 'next', 0, 'highest', -1, 'seen', 0)
if ARGV[4] ~= '+inf' then redis.call('PEXPIRE', key, ARGV[5]) end
redis.call('ZADD', index, ARGV[4], key)
return 1`,

  get: `${PRELUDE}
if not isRecord then return {} end
return redis.call('HMGET', key, 'instance', 'value', 'expires')`,

  delete: `${PRELUDE}
if found[1] == instance then drop() end
return 1`,

  nextSequenceNumber: `${PRELUDE}
if not (ours and isRecord) then return -1 end
return redis.call('HINCRBY', key, 'next', 1) - 1`,

  // ARGV[3]: the sequence number. -1: missing, 0: replay, 1: accepted.
  accept: `${PRELUDE}
if not (ours and isRecord) then return -1 end
local age, seen = tonumber(found[4]) - tonumber(ARGV[3]), tonumber(found[5])
if age < 0 then
  seen = -age < ${WINDOW_SIZE} and bit.bor(bit.lshift(seen, -age), 1) or 1
  redis.call('HSET', key, 'highest', ARGV[3], 'seen', seen)
elseif age < ${WINDOW_SIZE} and bit.band(seen, bit.lshift(1, age)) == 0 then
  redis.call('HSET', key, 'seen', bit.bor(seen, bit.lshift(1, age)))
else
  return 0
end
return 1`,
};
