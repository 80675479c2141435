-- Stores one node's record, renews its leases and returns the other records.
-- KEYS: records, heartbeats, leases, drains
-- ARGV: node, record, timeout in ms, drains to store or "", leases wanted...
local node, timeout = ARGV[1], tonumber(ARGV[3])
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

for _, silent in ipairs(redis.call('ZRANGEBYSCORE', KEYS[2], '-inf', now - timeout)) do
  redis.call('HDEL', KEYS[1], silent)
  redis.call('ZREM', KEYS[2], silent)
end
redis.call('HSET', KEYS[1], node, ARGV[2])
redis.call('ZADD', KEYS[2], now, node)

-- A lease lasts while its holder's heartbeat does and its holder still asks for it.
local wanted, held = {}, {}
for i = 5, #ARGV do
  wanted[ARGV[i]] = true
end
local leases = redis.call('HGETALL', KEYS[3])
for i = 1, #leases, 2 do
  local lease, holder = leases[i], leases[i + 1]
  if (holder == node and not wanted[lease]) or not redis.call('ZSCORE', KEYS[2], holder) then
    redis.call('HDEL', KEYS[3], lease)
  elseif holder == node then
    held[#held + 1], wanted[lease] = lease, false
  else
    wanted[lease] = false
  end
end
for i = 5, #ARGV do
  if wanted[ARGV[i]] then
    redis.call('HSET', KEYS[3], ARGV[i], node)
    held[#held + 1] = ARGV[i]
  end
end

for i = 1, 3 do
  redis.call('PEXPIRE', KEYS[i], 10 * timeout)
end
local drains = redis.call('GET', KEYS[4]) or ''
if ARGV[4] ~= '' then
  redis.call('SET', KEYS[4], ARGV[4])
end
return {redis.call('HVALS', KEYS[1]), held, {drains}}
