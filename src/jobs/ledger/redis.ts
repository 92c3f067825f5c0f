import { RedisLink } from '../../common/redis-link.js';
import type { RedisAddress } from '../../common/redis-url.js';
import type { Job } from '../job.js';
import { decodeEntry, dueAt, encodeEntry, entryPrefix, REVISIT_MS, type Ledger } from './ledger.js';

// KEYS: the entry, the schedule. ARGV: entry text, its life in ms, token, due time.
// The schedule outlives its longest-lived entry and no more, so an abandoned ledger leaves nothing behind.
const WRITE = `
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
redis.call('ZADD', KEYS[2], ARGV[4], ARGV[3])
if redis.call('PTTL', KEYS[2]) < tonumber(ARGV[2]) then redis.call('PEXPIRE', KEYS[2], ARGV[2]) end
return 1`;

// ARGV[5]: how the stored entry must begin.
const REPLACE = `if redis.call('GETRANGE', KEYS[1], 0, #ARGV[5] - 1) ~= ARGV[5] then return 0 end ${WRITE}`;

const DELETE = `redis.call('DEL', KEYS[1]) redis.call('ZREM', KEYS[2], ARGV[1])`;

// KEYS: the schedule. ARGV: now, next due time, limit, prefix of entry keys.
const CLAIM = `
local due = redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', ARGV[1], 'LIMIT', 0, ARGV[3])
local live = {}
for _, token in ipairs(due) do
  if redis.call('EXISTS', ARGV[4] .. token) == 1 then
    redis.call('ZADD', KEYS[1], ARGV[2], token)
    live[#live + 1] = token
  else
    redis.call('ZREM', KEYS[1], token)
  end
end
return {#due, live}`;

export class RedisLedger implements Ledger {
  private readonly link: RedisLink;
  private readonly entries: string;
  private readonly schedule: string;

  constructor(address: RedisAddress, prefix: string) {
    this.link = new RedisLink('job ledger', address);
    this.entries = `${prefix}job:`;
    this.schedule = `${prefix}due`;
  }

  async create(job: Job): Promise<void> {
    await this.link.script(WRITE, this.keys(job), this.written(job));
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
    await this.link.script(DELETE, this.keys(job), [job.token]);
  }

  async claimDue(limit: number): Promise<{ tokens: string[]; more: boolean }> {
    const now = Date.now();
    const answer = await this.link.script(
      CLAIM,
      [this.schedule],
      [now, now + REVISIT_MS, limit, this.entries],
    );
    const [count, tokens] = answer as [number, string[]];
    return { tokens, more: count === limit };
  }

  close(): Promise<void> {
    return this.link.close();
  }

  private keys(job: Job): string[] {
    return [this.entries + job.token, this.schedule];
  }

  private written(job: Job): (string | number)[] {
    return [encodeEntry(job), Math.max(1, job.expiresAt - Date.now()), job.token, dueAt(job)];
  }
}
