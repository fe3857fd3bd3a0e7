// How each script of scripts.ts starts: it finds out whether this server may count, and which records still do.

export const SERVER = `
local durable = ARGV[1] == 'durable'
local function info(section)
  -- A durable store asks for no permission to run INFO.
  local text = (durable and redis.pcall or redis.call)('INFO', section)
  return type(text) == 'string' and text or ''
end
local replication = info('replication')
if replication:find('role:slave', 1, true) then
  return redis.error_reply('READONLY the server is a replica, and only the primary can count')
end
local replid = replication:match('master_replid:(%x+)') or (durable and '')
if not replid then return redis.error_reply('ERR INFO shows no master_replid') end
local function now()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end
`;

// At maxmemory, Redis refuses only a script's FIRST write, and only if that command can take memory. So each script
// starts with a write that changes nothing: one that is refused if it adds a key, and one that passes if it does not.
export const NEEDS_ROOM = `redis.call('SET', KEYS[3] .. ':none', '', 'XX')`;
export const NEEDS_NO_ROOM = `redis.call('HDEL', KEYS[3], '')`;

// A Redis that restarts from a snapshot, or a replica that takes over, holds old sequence numbers and windows. So a
// record counts only in the term that it was written in, and a term is named after its first replication ID. Both events
// change that ID. So does a first replica or backup, and the freeing of the backlog, but then the process is the same,
// has no earlier ID from a promotion, and has taken in no data from another primary: the term goes on.
export const TERM = `
local key, instance = KEYS[1], ARGV[2]
local term, saveTerm = 'durable', function() end
if not durable then
  local known = redis.call('HMGET', KEYS[3], 'term', 'replid', 'process', 'received')
  term = known[1]
  if known[2] ~= replid then
    -- CONFIG RESETSTAT forgets the bytes received, but not the size of the snapshot that came with them.
    local loaded = info('persistence'):match('rdb_last_load_keys_loaded:(%d+)') or '0'
    local process = assert(info('server'):match('run_id:(%x+)')) .. ' ' .. loaded
    local received = info('stats'):match('total_net_repl_input_bytes:(%d+)') or '0'
    local promoted = not replication:find('master_replid2:0+%s')
    if promoted or known[3] ~= process or tonumber(received) > tonumber(known[4]) then term = replid end
    saveTerm = function()
      ${NEEDS_NO_ROOM}
      redis.call('HSET', KEYS[3], 'term', term, 'replid', replid, 'process', process, 'received', received)
    end
    if redis.call('EXISTS', KEYS[2], KEYS[2] .. ':pending') > 0 then saveTerm() end
  end
end
local function isCurrent(run) return run == term or (not durable and run == replid) end
local found = redis.call('HMGET', key, 'instance', 'run', 'next', 'highest', 'seen')
local ours = isCurrent(found[2]) and found[1] == instance
local isRecord = isCurrent(found[2]) and found[3] ~= false
local taken = isRecord or (isCurrent(found[2]) and not ours)
`;
