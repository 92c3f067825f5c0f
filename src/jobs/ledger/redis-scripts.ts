// The scripts that write or delete an entry share their first keys, as `RedisLedger.keysOf` gives them.
const KEYS = `
local entryKey, schedule, ownerList, ownerSlots, allList, waitingList = unpack(KEYS)`;

// The scripts that write an entry share their first arguments, as `RedisLedger.writeArgs` gives them. Each index
// expires shortly after its longest-lived entry, so an abandoned ledger leaves nothing behind.
const write = (isNew: boolean): string => `
local entry, ttl, member, dueAt, waiting, indexTtl = unpack(ARGV, 1, 6)
local position = string.match(member, '^%S+')
local function extend(key, ms)
  if redis.call('PTTL', key) < tonumber(ms) then redis.call('PEXPIRE', key, ms) end
end
redis.call('SET', entryKey, entry, 'PX', ttl)
local unindexed = redis.call('ZADD', schedule, dueAt, member) == 1
if unindexed then
  redis.call('ZADD', ownerList, 0, position)
  redis.call('ZADD', allList, 0, position)
end
if indexTtl ~= '0' ${isNew ? '' : 'or unindexed '}then
  for _, index in ipairs({schedule, ownerList, allList}) do extend(index, indexTtl ~= '0' and indexTtl or ttl) end
end
if waiting == 'true' then
  redis.call('ZADD', waitingList, 0, position)
  extend(waitingList, ttl)
elseif waiting == 'false' then redis.call('ZREM', waitingList, position) end
return 1`;

// KEYS: the stack. ARGV: the value, its TTL in ms. Returns the stack's size.
export const PUSH = `
local size = redis.call('LPUSH', KEYS[1], ARGV[1])
redis.call('LTRIM', KEYS[1], 0, 9999)
redis.call('PEXPIRE', KEYS[1], ARGV[2])
return size`;

// Not LPOP, which the ACLs that users have set up for the bridge do not allow.
const pop = (key: string): string => `
local value = redis.call('LINDEX', ${key}, 0)
if value then redis.call('LTRIM', ${key}, 1, -1) end`;

export const POP = `${pop('KEYS[1]')} return value`;

// KEYS[7]: the stack of the call's undelivered jobs.
const CHECK_UNDELIVERED = `${pop('KEYS[7]')}
if value then return {'undelivered', value} end`;

export const CREATE = KEYS + CHECK_UNDELIVERED + write(true);

// CREATE with a dedupe claim or limits. A claimMs, cap or calls of 0 turns that check off.
export const CREATE_CHECKED = `${KEYS}${CHECK_UNDELIVERED}
local claimKey, recentStarts = KEYS[8], KEYS[9]
local token, claimMs, replacing, slotEnd = ARGV[7], ARGV[9], ARGV[10], ARGV[12]
local now, cap, calls = tonumber(ARGV[8]), tonumber(ARGV[11]), tonumber(ARGV[13])
local period, weight = tonumber(ARGV[14]), tonumber(ARGV[15])
local claimant = claimMs ~= '0' and redis.call('GET', claimKey)
if claimant and claimant ~= replacing then return {'claim', claimant} end
local used = cap > 0 and redis.call('ZCOUNT', ownerSlots, now, '+inf')
if used and used + weight > cap then return {'cap'} end
if calls > 0 then
  local starts
  for _ = 1, weight do starts = redis.call('LPUSH', recentStarts, ARGV[8]) end
  local oldest = starts > calls and redis.call('LINDEX', recentStarts, calls)
  if oldest and oldest + period > now then
    redis.call('LTRIM', recentStarts, weight, -1)
    return {'rate', oldest + period - now}
  end
  if oldest then redis.call('LTRIM', recentStarts, 0, calls - 1) end
  redis.call('PEXPIRE', recentStarts, period)
end
if claimMs ~= '0' then redis.call('SET', claimKey, token, 'PX', claimMs) end
if used then
  -- Expired slots are not counted, so they are removed only when the indexes are extended.
  if ARGV[6] ~= '0' then redis.call('ZREMRANGEBYSCORE', ownerSlots, '-inf', now) end
  for slot = 1, weight do redis.call('ZADD', ownerSlots, slotEnd, slot == 1 and token or token .. '#' .. slot) end
  if used == 0 or redis.call('PTTL', ownerSlots) < slotEnd - now then redis.call('PEXPIREAT', ownerSlots, slotEnd) end
end ${write(true)}`;

// ARGV[7]: how the stored entry must begin. ARGV[8..]: the slots to release.
export const REPLACE = `${KEYS}
if redis.call('GETRANGE', entryKey, 0, #ARGV[7] - 1) ~= ARGV[7] then return 0 end
if ARGV[8] then redis.call('ZREM', ownerSlots, unpack(ARGV, 8)) end ${write(false)}`;

// ARGV: the job's member in the schedule, its position, then its slots.
export const DELETE = `${KEYS}
redis.call('DEL', entryKey)
redis.call('ZREM', schedule, ARGV[1])
for _, list in ipairs({ownerList, allList, waitingList}) do redis.call('ZREM', list, ARGV[2]) end
redis.call('ZREM', ownerSlots, unpack(ARGV, 3))`;

// KEYS: the schedule, the list of all jobs, then each candidate's entry and owner list. ARGV: now, the next due time,
// the limit, then the candidates. Another process may have read the same candidates, so only those still due are leased.
export const LEASE_DUE = `
local numbers, leased = {}, {}
for number = 1, #ARGV - 3 do numbers[ARGV[number + 3]] = number end
for _, member in ipairs(redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', ARGV[1], 'LIMIT', 0, ARGV[3])) do
  local number, position = numbers[member], string.match(member, '^%S*')
  if number and redis.call('EXISTS', KEYS[2 * number + 1]) == 1 then
    redis.call('ZADD', KEYS[1], ARGV[2], member)
    leased[#leased + 1] = number - 1
  elseif number then
    redis.call('ZREM', KEYS[1], member)
    redis.call('ZREM', KEYS[2], position)
    redis.call('ZREM', KEYS[2 * number + 2], position)
  end
end
return leased`;

// KEYS: the schedule, the list of all jobs. ARGV: a cursor. Copies a page of the schedule to the list, and returns the
// next cursor.
export const BACKFILL_LIST = `
local page = redis.call('ZSCAN', KEYS[1], ARGV[1], 'COUNT', 1000)
for index = 1, #page[2], 2 do redis.call('ZADD', KEYS[2], 0, string.match(page[2][index], '^%S*')) end
if #page[2] > 0 then redis.call('PEXPIRE', KEYS[2], math.max(redis.call('PTTL', KEYS[1]), 1)) end
return page[1]`;

// KEYS: the ledger's id, the schedule. ARGV: the id to use if there is none, its minimum TTL in ms. The schedule lives
// as long as any job. An id with no expiry comes from version 0.1.0, whose replicas would not renew it.
export const RENEW_ID = `
redis.call('SET', KEYS[1], ARGV[1], 'NX', 'PX', ARGV[2])
if redis.call('PTTL', KEYS[1]) >= 0 then
  redis.call('PEXPIRE', KEYS[1], math.max(tonumber(ARGV[2]), redis.call('PTTL', KEYS[2])))
end
return redis.call('GET', KEYS[1])`;
