import { randomUUID } from 'node:crypto';
import { RedisLink } from '../../common/redis-link.js';
import type { RedisAddress } from '../../common/redis-url.js';
import type { Job } from '../job.js';
import {
  decodeEntry,
  dueAt,
  encodeEntry,
  entryPrefix,
  position,
  REVISIT_MS,
  type Claim,
  type Ledger,
} from './ledger.js';

// KEYS: the entry, the schedule, the owner's list. ARGV: entry text, its life in ms, "position owner", due time.
// An index outlives its longest-lived entry and no more, so an abandoned ledger leaves nothing behind.
const WRITE = `
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
redis.call('ZADD', KEYS[2], ARGV[4], ARGV[3])
redis.call('ZADD', KEYS[3], 0, string.match(ARGV[3], '^%S+'))
for index = 2, 3 do
  if redis.call('PTTL', KEYS[index]) < tonumber(ARGV[2]) then redis.call('PEXPIRE', KEYS[index], ARGV[2]) end
end
return 1`;

// KEYS[4]: the claim. ARGV[5..7]: the new token, the claim's life in ms, the token that it may replace.
const CREATE = `
if KEYS[4] then
  local holder = redis.call('GET', KEYS[4])
  if holder and holder ~= ARGV[7] then return holder end
  redis.call('SET', KEYS[4], ARGV[5], 'PX', ARGV[6])
end ${WRITE}`;

// ARGV[5]: how the stored entry must begin.
const REPLACE = `if redis.call('GETRANGE', KEYS[1], 0, #ARGV[5] - 1) ~= ARGV[5] then return 0 end ${WRITE}`;

const DELETE = `redis.call('DEL', KEYS[1]) redis.call('ZREM', KEYS[2], ARGV[1]) redis.call('ZREM', KEYS[3], ARGV[2])`;

// KEYS: the schedule. ARGV: now, next due time, limit, key prefix.
const CLAIM_DUE = `
local due = redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', ARGV[1], 'LIMIT', 0, ARGV[3])
local live = {}
for _, member in ipairs(due) do
  local position, token, owner = string.match(member, '^(%d+%-(%S+)) (.*)$')
  if token and redis.call('EXISTS', ARGV[4] .. 'job:' .. token) == 1 then
    redis.call('ZADD', KEYS[1], ARGV[2], member)
    live[#live + 1] = token
  else
    redis.call('ZREM', KEYS[1], member)
    if token then redis.call('ZREM', ARGV[4] .. 'of:' .. owner, position) end
  end
end
return {#due, live}`;

function member(job: Job): string {
  return `${position(job)} ${job.owner}`;
}

export class RedisLedger implements Ledger {
  private readonly link: RedisLink;
  private readonly entries: string;
  private readonly schedule: string;

  constructor(
    address: RedisAddress,
    private readonly prefix: string,
  ) {
    this.link = new RedisLink('job ledger', address);
    this.entries = `${prefix}job:`;
    this.schedule = `${prefix}due`;
  }

  async create(job: Job, claim?: Claim): Promise<string | undefined> {
    const [keys, args] = [this.keys(job), this.written(job)];
    if (claim) {
      keys.push(`${this.prefix}claim:${claim.key}`);
      args.push(job.token, claim.ms, claim.replacing ?? '');
    }
    const holder = await this.link.script(CREATE, keys, args);
    return typeof holder === 'string' ? holder : undefined;
  }

  async get(tokens: string[]): Promise<(Job | undefined)[]> {
    const texts = await this.link.run((redis) => redis.mget(tokens.map((token) => this.entries + token)));
    return texts.map(decodeEntry);
  }

  async replace(job: Job): Promise<boolean> {
    const args = [...this.written(job), entryPrefix(job.revision - 1)];
    return (await this.link.script(REPLACE, this.keys(job), args)) === 1;
  }

  async delete(job: Job): Promise<void> {
    await this.link.script(DELETE, this.keys(job), [member(job), position(job)]);
  }

  list(owner: string, before: string, limit: number): Promise<string[]> {
    return this.link.run((redis) =>
      redis.zrevrangebylex(`${this.prefix}of:${owner}`, `(${before}`, '-', 'LIMIT', 0, limit),
    );
  }

  async claimDue(limit: number): Promise<{ tokens: string[]; more: boolean }> {
    const now = Date.now();
    const answer = await this.link.script(
      CLAIM_DUE,
      [this.schedule],
      [now, now + REVISIT_MS, limit, this.prefix],
    );
    const [count, tokens] = answer as [number, string[]];
    return { tokens, more: count === limit };
  }

  async id(): Promise<string> {
    const key = `${this.prefix}id`;
    const [, id] = await this.link.run((redis) =>
      Promise.all([redis.set(key, randomUUID(), 'NX'), redis.get(key)]),
    );
    return String(id);
  }

  close(): Promise<void> {
    return this.link.close();
  }

  private keys(job: Job): string[] {
    return [this.entries + job.token, this.schedule, `${this.prefix}of:${job.owner}`];
  }

  private written(job: Job): (string | number)[] {
    return [encodeEntry(job), Math.max(1, job.expiresAt - Date.now()), member(job), dueAt(job)];
  }
}
