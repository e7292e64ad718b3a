-- Books one node's report on a bucket, and renews its lease. Times are microseconds on Redis's clock.
-- The record is {used, when, {node = {tokens, until}}}, and expires once it says nothing.
local node = ARGV[1]
local interval, burst, unleased, max_debt, lease_time, spent, keep, want, seen =
  ARGV[2] / 1000, ARGV[3] + 0, ARGV[4] + 0, ARGV[5] + 0, ARGV[6] + 0,
  ARGV[7] + 0, ARGV[8] + 0, ARGV[9] + 0, ARGV[10] + 0

local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]

-- Without a record, which Redis may have lost, the node's own bucket is the best that is known.
local used, leases, reserved, holders = math.max(spent, seen), {}, 0, 0
local stored = redis.call('GET', KEYS[1])
if stored then
  local record = cmsgpack.unpack(stored)
  used = math.max(record[1] - math.max(now - record[2], 0) / interval, 0) + spent
  for other, lease in pairs(record[3]) do
    if other ~= node and lease[2] > now then
      leases[other], reserved, holders = lease, reserved + lease[1], holders + 1
    end
  end
end
used = math.min(used, burst + max_debt)

local share = math.floor((burst - used - reserved - unleased) / (holders + 2))
local lease = math.max(keep, math.min(want, share))
if lease > 0 then
  leases[node] = {lease, now + lease_time}
end

if stored or used > 0 or lease > 0 then
  local life = string.format('%.0f', (used * interval + lease_time) / 1000)
  redis.call('SET', KEYS[1], cmsgpack.pack({used, now, leases}), 'PX', life)
end
return {math.floor(used * 1000000), lease, reserved}
