// KEYS[1] is the index: a hash from each key to the ids under it, one after the other. KEYS[2] is a hash from each id to
// its chain, and KEYS[3] one to what is needed to remove it: 'owner serial weight keys'. KEYS[4] sorts the ids by expiry,
// KEYS[5] by owner and age, and KEYS[6] sorts the owners by their share. KEYS[7] holds the sums of the weights.
// Ids and owners have 32 characters, and keys 16.

/** ARGV: a key, and the time. Gives each unexpired id under the key, followed by its chain. It writes nothing. */
const find = `
local ids, found = redis.call('HGET', KEYS[1], ARGV[1]) or '', {}
for at = 1, #ids, 32 do
  local id = ids:sub(at, at + 31)
  local chain, expires = redis.call('HGET', KEYS[2], id), redis.call('ZSCORE', KEYS[4], id)
  if chain and expires and tonumber(expires) > tonumber(ARGV[2]) then
    found[#found + 1] = id
    found[#found + 1] = chain
  end
end
return found
`;

/** ARGV: id, owner, expiry, weight, keys, chain, the time, and the most that all weights may sum to. */
const add = `
local index, chains, notes, expiries, held, shares, sums = unpack(KEYS)
local id, owner, expires, weight, keys, chain, now, most = unpack(ARGV)

local function file(id, keys, suffix)
  for at = 1, #keys, 16 do
    local key = keys:sub(at, at + 15)
    local ids, kept = redis.call('HGET', index, key) or '', ''
    for from = 1, #ids, 32 do
      if ids:sub(from, from + 31) ~= id then kept = kept .. ids:sub(from, from + 31) end
    end
    if kept .. suffix == '' then redis.call('HDEL', index, key) else redis.call('HSET', index, key, kept .. suffix) end
  end
end
local function oldestOf(owner)
  return redis.call('ZRANGEBYLEX', held, '[' .. owner, '(' .. owner .. '~', 'LIMIT', 0, 1)[1]
end
-- Whoever holds most comes last in shares, and of equals the one with the oldest chain.
local function charge(owner, weight)
  redis.call('HINCRBY', sums, 'all', weight)
  local sum, oldest = redis.call('HINCRBY', sums, owner, weight), oldestOf(owner)
  if oldest then return redis.call('ZADD', shares, sum * 2 ^ 36 - tonumber(oldest:sub(33, 44)), owner) end
  redis.call('HDEL', sums, owner)
  redis.call('ZREM', shares, owner)
end
local function forget(id)
  local owner, serial, weight, keys = (redis.call('HGET', notes, id) or ''):match('^(%x+) (%d+) (%d+) (%x*)$')
  redis.call('HDEL', chains, id)
  redis.call('HDEL', notes, id)
  redis.call('ZREM', expiries, id)
  if not owner then return end
  file(id, keys, '')
  redis.call('ZREM', held, owner .. serial .. id)
  charge(owner, -weight)
end

-- At maxmemory Redis refuses only a script's first write, so this one must be of a kind that it refuses.
local serial = string.format('%012d', redis.call('HINCRBY', sums, 'serial', 1))
for _, expired in ipairs(redis.call('ZRANGEBYSCORE', expiries, '-inf', now, 'LIMIT', 0, 16)) do forget(expired) end
forget(id)
redis.call('HSET', chains, id, chain)
redis.call('HSET', notes, id, table.concat({ owner, serial, weight, keys }, ' '))
redis.call('ZADD', expiries, expires, id)
redis.call('ZADD', held, 0, owner .. serial .. id)
charge(owner, weight)
file(id, keys, id)

for _ = 1, weight + 64 do
  local loser = redis.call('ZREVRANGE', shares, 0, 0)[1]
  if not loser or tonumber(redis.call('HGET', sums, 'all')) <= tonumber(most) then break end
  local oldest = oldestOf(loser)
  if oldest then
    forget(oldest:sub(45))
    redis.call('ZREM', held, oldest)
  end
  charge(loser, 0)
end
return 1
`;

export const SCRIPTS = { find, add };
export const KEY_NAMES = ['chains', 'notes', 'expiries', 'held', 'shares', 'sums'];
