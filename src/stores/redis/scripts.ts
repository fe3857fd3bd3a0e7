import { WINDOW_SIZE } from '../../oscore/replay.js';
import { NEEDS_NO_ROOM, NEEDS_ROOM, SERVER, TERM } from './term.js';

// Redis runs a script without interruption, which makes each operation atomic.
//
// KEYS[1] is a hash with the fields instance, run, value, expires, next, highest, seen and, optionally, owner and
// pending. A claim has the first two. KEYS[2] is the set of all records' keys, sorted by expiry, and KEYS[3] the current
// term. The other keys start as these do, so in a Cluster they are in the same slot.
// ARGV[1] is 'durable' or not, and ARGV[2] the instance.

/** What evicts any key evicts records that no handshake brings back, and the seal, which ends all the others. */
const POLICY = `
local function harmfulPolicy()
  local memory = info('memory')
  return not memory:find('%smaxmemory:0%s') and memory:match('maxmemory_policy:(allkeys%S+)')
end
`;

// Contexts, claims and pending records are three tables,
// each named after its set of keys by expiry. Beside that, ':held' sorts the keys that
// have an owner by a hash of the owner and then by expiry, ':places' finds a key in it, and ':shares' counts the keys of
// each owner who has more than one.
const TABLES = `
local records, claims, pending = KEYS[2], KEYS[2] .. ':claims', KEYS[2] .. ':pending'
local function tableOf(next, isPending) return isPending and pending or next and records or claims end
local function heldBy(tag) return '[' .. tag, '(' .. tag .. '~' end
local function rank(set, tag)
  local count = redis.call('ZLEXCOUNT', set .. ':held', heldBy(tag))
  if count > 1 then redis.call('ZADD', set .. ':shares', count, tag) else redis.call('ZREM', set .. ':shares', tag) end
  return count
end
local function disown(set, name)
  local place = redis.call('HGET', set .. ':places', name)
  if not place then return end
  redis.call('HDEL', set .. ':places', name)
  redis.call('ZREM', set .. ':held', place .. name)
  rank(set, place:sub(1, 16))
end
-- Gives the instance and owner of what it has removed, if that was current.
local function remove(set, name)
  local other = redis.call('HMGET', name, 'instance', 'run', 'next', 'owner', 'pending')
  redis.call('ZREM', set, name)
  disown(set, name)
  if not other[1] or tableOf(other[3], other[5]) ~= set then return end
  redis.call('DEL', name)
  if isCurrent(other[2]) then return other[1], other[4] end
end
local function drop()
  remove(records, key)
  remove(claims, key)
  remove(pending, key)
end
`;

const FAIRNESS = `
-- Clears away a few entries that have expired or are of an earlier term, and as many as it takes to make room.
local function sweep(set, most)
  for swept = 0, math.huge do
    local name = redis.call('ZRANGE', set, 0, 0)[1]
    if not name or (swept >= 8 and redis.call('ZCARD', set) < most) then return end
    local other = redis.call('HMGET', name, 'run', 'next', 'pending')
    if isCurrent(other[1]) and tableOf(other[2], other[3]) == set then return end
    remove(set, name)
  end
end
-- The first to expire of whoever holds most, but never the newcomer. Of equals, the newcomer's owner loses.
local function loser(set, ownTag, ownCount)
  local top = redis.call('ZREVRANGE', set .. ':shares', 0, 0, 'WITHSCORES')
  if not top[1] then
    local first = redis.call('ZRANGE', set, 0, 1)
    return first[1] == key and first[2] or first[1]
  end
  local tag = ownCount >= tonumber(top[2]) and ownTag or top[1]
  local from, to = heldBy(tag)
  local first = redis.call('ZRANGEBYLEX', set .. ':held', from, to, 'LIMIT', 0, 2)
  local member = first[1] and first[1]:sub(33) ~= key and first[1] or first[2]
  -- A writer that knows no owners may have put another record, even a provisioned one, under that key.
  if member and tonumber(redis.call('ZSCORE', set, member:sub(33)) or -1) == tonumber(member:sub(17, 32)) then
    return member:sub(33)
  end
  if member then redis.call('ZREM', set .. ':held', member) end
  rank(set, tag)
end
-- Enters the key, and gives the key, instance and owner of each entry that it has pushed out. An owner starts with '='.
local function enter(set, expires, owner, most)
  redis.call('ZADD', set, expires, key)
  local tag, evicted = nil, {}
  if owner ~= '' and expires ~= '+inf' then
    tag = redis.sha1hex(owner):sub(1, 16)
    local place = tag .. string.format('%016.0f', math.max(tonumber(expires), 0))
    redis.call('HSET', set .. ':places', key, place)
    redis.call('ZADD', set .. ':held', 0, place .. key)
    rank(set, tag)
  end
  -- After the limit was lowered, each call does a part of the work.
  for _ = 1, 64 do
    if redis.call('ZCARD', set) <= most then break end
    local name = loser(set, tag, tag and rank(set, tag) or 0)
    if name then
      local instance, owner = remove(set, name)
      if instance then evicted[#evicted + 1] = { name, instance, owner or '' } end
    end
  end
  return evicted
end
`;

export const SCRIPTS = {
  // ARGV[3..6]: the expiry time, milliseconds to live, the owner, the most claims.
  claim: `${SERVER}${NEEDS_ROOM}${TERM}${TABLES}${FAIRNESS}
if taken then return 0 end
drop()
sweep(claims, tonumber(ARGV[6]))
redis.call('HSET', key, 'instance', instance, 'run', term)
redis.call('PEXPIRE', key, ARGV[4])
enter(claims, ARGV[3], ARGV[5], tonumber(ARGV[6]))
return 1`,

  // A client may send a command again after a failover, or long after its timeout. An add would then start a counter
  // anew, so it holds only on the primary that gave this ticket, and for a short time.
  // After it comes any policy that endangers the seal.
  ticket: `${SERVER}${POLICY}
local policy = not durable and harmfulPolicy()
return replid .. ' ' .. string.format('%.0f', now()) .. (policy and ' ' .. policy or '')`,

  // ARGV[3..11]: the value, the expiry time or '+inf', milliseconds to live, the owner, the most records, a ticket, its
  // milliseconds to live, 'pending' or not, and '=' with the instance to replace or nothing.
  // 0: the key is taken. -1: the store is full. Text: a policy that would delete the record.
  // Otherwise a list of what was pushed out.
  add: `${SERVER}${NEEDS_ROOM}${TERM}${POLICY}${TABLES}${FAIRNESS}
if ARGV[11] == '' and taken then return 0 end
if ARGV[11] ~= '' and (ours or not isRecord or '=' .. found[1] ~= ARGV[11]) then return 0 end
local issuer, issued = ARGV[8]:match('^(%x*) (%d+)')
if issuer ~= replid or now() > issued + ARGV[9] then
  return redis.error_reply('ERR the record came too late, or the primary has changed')
end
local policy = ARGV[4] == '+inf' and harmfulPolicy()
if policy then return policy end
local most = tonumber(ARGV[7])
local set = ARGV[10] == 'pending' and pending or records
sweep(claims, math.huge)
sweep(set, most)
-- Before anything is dropped, so that a refusal leaves the record that was to be replaced.
local freed = redis.call('ZSCORE', set, key) == 'inf' and 1 or 0
if redis.call('ZCOUNT', set, '+inf', '+inf') - freed >= most then return -1 end
drop()
saveTerm()
redis.call('HSET', key, 'instance', instance, 'run', term, 'value', ARGV[3], 'expires', ARGV[4])
redis.call('HSET', key, 'next', 0, 'highest', -1, 'seen', 0)
if ARGV[6] ~= '' then redis.call('HSET', key, 'owner', ARGV[6]) end
if set == pending then redis.call('HSET', key, 'pending', 1) end
if ARGV[4] ~= '+inf' then redis.call('PEXPIRE', key, ARGV[5]) end
local evicted = enter(set, ARGV[4], ARGV[6], most)
return set == records and evicted or {}`,

  // The instance, value, expiry and owner, and any setting of the server that endangers the record.
  get: `${SERVER}${TERM}${POLICY}
if not isRecord then return {} end
local record = redis.call('HMGET', key, 'instance', 'value', 'expires', 'owner')
local hazard = (record[3] == '+inf' or not durable) and harmfulPolicy()
if durable and info('persistence'):find('aof_enabled:0', 1, true) then hazard = 'aof_enabled:0' end
return { record[1], record[2], record[3], record[4] or '', hazard or '' }`,

  delete: `${SERVER}${TERM}${TABLES}
if found[1] == instance then drop() end
if redis.call('EXISTS', records, pending) == 0 then redis.call('DEL', KEYS[3], seal) end
return 1`,

  // ARGV[3]: the owner. The key, instance, place and time of each of its records.
  recordsOf: `${SERVER}${TERM}${TABLES}
local owned, from, to = {}, heldBy(redis.sha1hex(ARGV[3]):sub(1, 16))
for _, member in ipairs(redis.call('ZRANGEBYLEX', records .. ':held', from, to)) do
  local name = member:sub(33)
  local other = redis.call('HMGET', name, 'instance', 'run', 'owner', 'place', 'placedAt')
  if isCurrent(other[2]) and other[3] == ARGV[3] then
    owned[#owned + 1] = { name, other[1], other[4] or '', other[5] or '' }
  end
end
return owned`,

  // ARGV[3..4]: the sequence number, and the name of the server that has heard it.
  setPlace: `${SERVER}${TERM}
if not (ours and isRecord) then return 0 end
if tonumber(ARGV[3]) < tonumber(redis.call('HGET', key, 'placedBy') or -1) then return 0 end
${NEEDS_NO_ROOM}
redis.call('HSET', key, 'placedBy', ARGV[3], 'place', ARGV[4])
redis.call('HSETNX', key, 'placedAt', string.format('%.0f', now()))
return 1`,

  nextSequenceNumber: `${SERVER}${TERM}
if not (ours and isRecord) then return -1 end
${NEEDS_NO_ROOM}
return redis.call('HINCRBY', key, 'next', 1) - 1`,

  // ARGV[3]: the sequence number. -1: missing, 0: replay, 1: accepted.
  accept: `${SERVER}${TERM}
if not (ours and isRecord) then return -1 end
${NEEDS_NO_ROOM}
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
