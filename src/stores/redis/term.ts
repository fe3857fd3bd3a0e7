// How each script of scripts.ts starts: it finds out whether this server may count, and which records still do.

export const SERVER = `
local durable = ARGV[1] == 'durable'
-- For commands that an ACL may well lack. Redis 7.0 does not say which one it has refused.
local function need(command, ...)
  local reply = redis.pcall(command, ...)
  if type(reply) ~= 'table' or not reply.err then return reply end
  error('it has refused the command ' .. command .. ': ' .. reply.err, 0)
end
local function info(section)
  -- A durable store asks for no permission to run INFO.
  local text = (durable and redis.pcall or need)('INFO', section)
  return type(text) == 'string' and text or ''
end
local replication = info('replication')
if replication:find('role:slave', 1, true) then
  return redis.error_reply('READONLY the server is a replica, and only the primary can count')
end
local replid = replication:match('master_replid:(%x+)') or (durable and '')
if not replid then return redis.error_reply('ERR INFO shows no master_replid') end
local function microseconds()
  local time = need('TIME')
  return time[1] * 1000000 + time[2]
end
local function now() return math.floor(microseconds() / 1000) end
`;

// At maxmemory, Redis refuses only a script's FIRST write, and only if that command can take memory. So each script
// starts with a write that changes nothing: one that is refused if it adds a key, and one that passes if it does not.
export const NEEDS_ROOM = `need('SET', KEYS[3] .. ':none', '', 'XX')`;
export const NEEDS_NO_ROOM = `redis.call('HDEL', KEYS[3], '')`;

// The proof that the keys have not come from a copy. INFO has none: its traces of a failover go with the backlog, or
// with CONFIG RESETSTAT. The seal is a number that SETRANGE has written, which Redis holds in the encoding 'raw'.
// Whatever loads it (a full resynchronization, a restart, RESTORE, MIGRATE) makes it an 'int', and nothing undoes that.
const SEAL = `
local seal = KEYS[3] .. ':seal'
local function encoding() return need('OBJECT', 'ENCODING', seal) end
local function isSealedWith(number) return encoding() == 'raw' and need('GET', seal) == number end
local function writeSeal(number)
  -- A server that held every number alike could not show a copy, and one that packed them all would end each term.
  need('SET', seal, number)
  local asCopy = encoding()
  need('SETRANGE', seal, 0, number)
  if asCopy ~= 'raw' and isSealedWith(number) then return end
  local found = tostring(asCopy) .. ' after SET and ' .. tostring(encoding()) .. ' after SETRANGE'
  error('this server cannot hold the seal: OBJECT ENCODING gives ' .. found .. ', where Redis gives int and raw', 0)
end
local function newSeal()
  -- It fits the 'int' of a 32-bit server.
  local number = string.format('%.0f', microseconds() % 2 ^ 31)
  redis.call('DEL', seal)
  -- A replica that ran the commands would have a whole seal, and could hand it back.
  redis.set_repl(redis.REPL_NONE)
  local isWritten, failure = pcall(writeSeal, number)
  if not isWritten then redis.call('DEL', seal) end
  redis.set_repl(redis.REPL_ALL)
  if not isWritten then error(failure, 0) end
  return number
end
`;

// A term from before the seal has only INFO to carry it over a new ID. Where that may have lost the traces of a
// failover, going on could reuse nonces and ending would lose provisioned contexts, so the operator must decide.
const UNSEALED = `
local function checkTraces(loaded)
  if loaded == '0' then return end
  local commands = info('commandstats')
  local function ran(command) return commands:find('cmdstat_' .. command, 1, true) end
  if loaded then
    if not ran('config|resetstat') then return end
  -- Redis 6 counts neither loaded keys nor subcommands, and in a Cluster it becomes a replica without a command.
  elseif not (ran('config') or ran('replicaof') or ran('slaveof') or info('cluster'):find('cluster_enabled:1')) then
    return
  end
  error('its replication ID has changed since an earlier version last ran, and it cannot show that no failover did that. '
    .. 'If there was none, run HSET ' .. KEYS[3] .. ' replid ' .. replid .. ' to keep all contexts. '
    .. 'Otherwise run DEL ' .. KEYS[3] .. ' to end them.', 0)
end
`;

// A Redis that restarts from a snapshot, or a replica that takes over, holds old sequence numbers and windows. So a
// record counts only in the term that it was written in, and a term is named after its first replication ID. A backup,
// a first replica and the freeing of the backlog change that ID too. The term outlives such a change only if its seal
// is whole and INFO shows no restart or failover.
//
// KEYS[3] is a hash with the fields term, replid, process, received and seal. Earlier versions wrote no seal, or no
// term at all, and the first call adds what is missing.
export const TERM = `${SEAL}
local key, instance = KEYS[1], ARGV[2]
local term, saveTerm = 'durable', function() end
if not durable then
  local name, lastId, lastProcess, lastReceived, number =
    unpack(redis.call('HMGET', KEYS[3], 'term', 'replid', 'process', 'received', 'seal'))
  local sealed = isSealedWith(number)
  term = name
  if lastId ~= replid or not sealed then
    ${UNSEALED}
    local loaded = info('persistence'):match('rdb_last_load_keys_loaded:(%d+)')
    local process = assert(info('server'):match('run_id:(%x+)')) .. ' ' .. (loaded or '0')
    local received = info('stats'):match('total_net_repl_input_bytes:(%d+)') or '0'
    if (lastId == replid and number) or (not name and encoding()) then
      -- The keys have come back under the same ID, or the term is lost that may have said so. That ID names no new one.
      term = string.format('%s.%.0f', replid, microseconds())
    elseif lastId ~= replid then
      local promoted = not replication:find('master_replid2:0+%s')
      if (number and not sealed) or promoted or lastProcess ~= process or tonumber(received) > tonumber(lastReceived) then
        term = replid
      elseif not number then
        checkTraces(loaded)
      end
    end
    saveTerm = function()
      ${NEEDS_NO_ROOM}
      if not sealed or term ~= name then number = newSeal() end
      redis.call('HSET', KEYS[3], 'term', term, 'replid', replid, 'process', process, 'received', received, 'seal', number)
    end
    if redis.call('EXISTS', KEYS[2], KEYS[2] .. ':pending', KEYS[3], seal) > 0 then saveTerm() end
  end
end
-- The first version knows no terms, and writes its records under the ID.
local trustsId = not durable and term:sub(1, #replid + 1) ~= replid .. '.'
local function isCurrent(run) return run == term or (trustsId and run == replid) end
local found = redis.call('HMGET', key, 'instance', 'run', 'next', 'highest', 'seen')
local ours = isCurrent(found[2]) and found[1] == instance
local isRecord = isCurrent(found[2]) and found[3] ~= false
local taken = isRecord or (isCurrent(found[2]) and not ours)
`;
