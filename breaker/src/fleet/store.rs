//! The keys in Redis, and the commands that work on them.
//!
//! Each command names one key. A cluster refuses one with several while their slot migrates.

use redis::{Pipeline, pipe};

use crate::base::name::Parts;
use crate::snapshot::trend::{PERIOD, ROUNDS};

pub(super) const HISTORY: usize = 100;
pub(super) const MOST_OVERRIDES: usize = 10_000;
pub(super) const MOST_REPLICAS: usize = 1000;

/// A replica that has not published for this long drops out.
const METRICS_EXPIRY_MS: u64 = 5000;

/// Writes fields only if each still holds what the writer saw, where '' stands for nothing.
///
/// ARGV: the most fields, and then for each field its name, what it held, and what it is to hold.
/// Returns 1, 0 if a field has changed, or -1 if the hash would grow too large.
const SWAP: &str = r"
local added = 0
for i = 2, #ARGV, 3 do
  local held = redis.call('HGET', KEYS[1], ARGV[i])
  if (held or '') ~= ARGV[i + 1] then return 0 end
  if not held then added = added + 1 end
end
if added > 0 and redis.call('HLEN', KEYS[1]) + added > tonumber(ARGV[1]) then return -1 end
for i = 2, #ARGV, 3 do
  if ARGV[i + 2] == '' then redis.call('HDEL', KEYS[1], ARGV[i])
  else redis.call('HSET', KEYS[1], ARGV[i], ARGV[i + 2]) end
end
return 1";

/// In a script, whose key tells a cluster which node's clock is meant.
const TIME: &str = "return redis.call('TIME')";

/// Lists a replica by Redis's clock. ARGV: its name, and the expiry of its metrics.
const LIST: &str = r"
local now = redis.call('TIME')[1] * 1000
redis.call('ZADD', KEYS[1], now, ARGV[1])
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now - 2 * ARGV[2])
redis.call('PEXPIRE', KEYS[1], 2 * ARGV[2])";

/// Shares and demands are whole numbers of these parts of a rate, so that their sums are exact.
pub(super) const WHOLE_SHARE: u64 = 1_000_000;

/// A lease that has not been renewed for this long is free again.
const LEASE_MS: u64 = 2000;

/// Renews one replica's lease of one rate. Each gets its demand and an equal part of the rest, or under
/// overload a part in proportion to its demand. It grows only into what the others have let go of.
///
/// The sums are kept beside the leases, and counted anew four times in a lease's life, so that the cost
/// does not grow with the square of the replicas.
///
/// ARGV: the replica's field, its share, its demand, whether it may grow, whether it has had a lease, the whole,
/// and a lease's life. Returns the new share, the number of replicas, and whether its last lease was lost.
const LEASE: &str = r"
local time = redis.call('TIME')
local now, whole, life = time[1] * 1000 + math.floor(time[2] / 1000), tonumber(ARGV[6]), tonumber(ARGV[7])
local function read(text)
  local a, b, c, d = string.match(text or '', '^(%d+) (%d+) (%d+) ?(%d*)$')
  return tonumber(a), tonumber(b), tonumber(c), tonumber(d)
end
local counted, held, demand, count = read(redis.call('HGET', KEYS[1], 'sums'))
if not count or math.abs(now - counted) >= life / 4 then
  counted, held, demand, count = now, 0, 0, 0
  local all = redis.call('HGETALL', KEYS[1])
  for i = 1, #all, 2 do
    local at, share, wanted = read(all[i + 1])
    if all[i] == 'sums' then
    elseif at and math.abs(now - at) < life then held, demand, count = held + share, demand + wanted, count + 1
    else redis.call('HDEL', KEYS[1], all[i]) end
  end
end
local at, share, wanted = read(redis.call('HGET', KEYS[1], ARGV[1]))
if at then held, demand, count = held - share, demand - wanted, count - 1 end
share, wanted = tonumber(ARGV[2]), tonumber(ARGV[3])
demand, count = demand + wanted, count + 1
local lost = ARGV[5] == '1' and not at
local spare = math.max(whole - demand, whole / 50)
local due = math.floor((whole - spare) * wanted / math.max(demand, 1) + spare / count)
local granted = math.min(due, (lost or ARGV[4] == '0') and share or math.max(share, whole - held))
share = math.max(share, granted)
redis.call('HSET', KEYS[1], ARGV[1], string.format('%.0f %.0f %.0f', now, share, wanted),
  'sums', string.format('%.0f %.0f %.0f %.0f', counted, held + share, demand, count))
redis.call('PEXPIRE', KEYS[1], 2 * life)
return {granted, count, lost and 1 or 0}";

/// What a replica holds and wants of one rate, in parts of [`WHOLE_SHARE`].
pub(super) struct Claim<'a> {
    pub(super) command: &'a Parts,
    pub(super) held: u64,
    pub(super) demand: u64,
    pub(super) may_grow: bool,
    pub(super) is_renewal: bool,
}

/// One field of a swap. Empty bytes stand for a field that does not exist.
pub(super) struct Swap {
    pub(super) field: String,
    pub(super) seen: Vec<u8>,
    pub(super) new: String,
}

/// The braces end the service's name, so that no service's keys can be another's.
#[derive(Clone)]
pub(super) struct Keys {
    prefix: String,
}

impl Keys {
    pub(super) fn new(service: &str) -> Self {
        Self { prefix: format!("breaker:{{{service}}}:") }
    }

    fn key(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }

    fn replica(&self, name: &str) -> String {
        self.key(&format!("replica:{name}"))
    }

    /// Deleting a key that never exists fails on a node that is no longer the primary. `ROLE` would tell that
    /// too, but hosted services and ACLs forbid it.
    pub(super) fn revision_on_primary(&self) -> Pipeline {
        built(|commands| commands.del(self.key("nothing")).ignore().get(self.key("revision")))
    }

    /// The time, the revision and all overrides. The revision is read first, so it is never too new.
    pub(super) fn everything(&self) -> Pipeline {
        built(|commands| {
            commands.cmd("EVAL").arg(TIME).arg(1).arg(self.key("overrides"));
            commands.get(self.key("revision")).hgetall(self.key("overrides"))
        })
    }

    pub(super) fn swap(&self, swaps: &[Swap], most_fields: usize) -> Pipeline {
        built(|commands| {
            commands.cmd("EVAL").arg(SWAP).arg(1).arg(self.key("overrides")).arg(most_fields);
            swaps.iter().fold(commands, |commands, swap| {
                commands.arg(&swap.field).arg(&swap.seen).arg(&swap.new)
            })
        })
    }

    /// Tells the other replicas of a swap, and adds its entry to the history.
    pub(super) fn new_revision(&self, entry: Option<&str>) -> Pipeline {
        built(|commands| {
            if let Some(entry) = entry {
                let history = self.key("history");
                commands
                    .lpush(&history, entry)
                    .ignore()
                    .ltrim(&history, 0, HISTORY as isize - 1)
                    .ignore();
            }
            commands.set(self.key("revision"), fastrand::u64(..)).ignore()
        })
    }

    pub(super) fn history(&self, count: usize) -> Pipeline {
        built(|commands| commands.lrange(self.key("history"), 0, count as isize - 1))
    }

    pub(super) fn publish(&self, replica: &str, metrics: &str) -> Pipeline {
        built(|commands| {
            commands
                .cmd("SET")
                .arg(self.replica(replica))
                .arg(metrics)
                .arg("PX")
                .arg(METRICS_EXPIRY_MS)
                .ignore();
            commands.cmd("EVAL").arg(LIST).arg(1).arg(self.key("replicas"));
            commands.arg(replica).arg(METRICS_EXPIRY_MS).ignore()
        })
    }

    pub(super) fn lease(&self, replica: &str, claims: &[Claim<'_>]) -> Pipeline {
        built(|commands| {
            claims.iter().fold(commands, |commands, claim| {
                let name = serde_json::json!([&*claim.command.group, &*claim.command.name]);
                commands.cmd("EVAL").arg(LEASE).arg(1).arg(self.key(&format!("rate:{name}")));
                commands.arg(format!("replica:{replica}")).arg(claim.held).arg(claim.demand);
                commands.arg(claim.may_grow).arg(claim.is_renewal).arg(WHOLE_SHARE).arg(LEASE_MS)
            })
        })
    }

    /// Gives a value to the one replica that is to add the next round of trends.
    pub(super) fn claim_round(&self) -> Pipeline {
        // A little short of the period, so that the replica that claimed the last one can again.
        let expiry_ms = PERIOD.as_millis() as u64 * 9 / 10;
        built(|commands| {
            commands
                .cmd("SET")
                .arg(self.key("trends:claim"))
                .arg(1)
                .arg("NX")
                .arg("PX")
                .arg(expiry_ms)
        })
    }

    pub(super) fn add_round(&self, round: &str) -> Pipeline {
        let (key, kept) = (self.key("trends"), PERIOD.as_millis() as i64 * ROUNDS as i64);
        built(|commands| {
            commands.lpush(&key, round).ignore().ltrim(&key, 0, ROUNDS as isize - 1).ignore();
            commands.pexpire(&key, kept).ignore()
        })
    }

    /// The latest first.
    pub(super) fn rounds(&self, count: usize) -> Pipeline {
        built(|commands| commands.lrange(self.key("trends"), 0, count as isize - 1))
    }

    pub(super) fn withdraw(&self, replica: &str) -> Pipeline {
        built(|commands| {
            commands
                .zrem(self.key("replicas"), replica)
                .ignore()
                .del(self.replica(replica))
                .ignore()
        })
    }

    /// The latest to publish first, and one more than the limit, to show that it was passed.
    pub(super) fn replicas(&self) -> Pipeline {
        built(|commands| commands.zrevrange(self.key("replicas"), 0, MOST_REPLICAS as isize))
    }

    pub(super) fn metrics(&self, replicas: &[String]) -> Pipeline {
        built(|commands| {
            replicas.iter().fold(commands, |commands, name| commands.get(self.replica(name)))
        })
    }
}

fn built(add: impl FnOnce(&mut Pipeline) -> &mut Pipeline) -> Pipeline {
    let mut commands = pipe();
    add(&mut commands);
    commands
}
