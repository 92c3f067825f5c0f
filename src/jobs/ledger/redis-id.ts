import { randomUUID } from 'node:crypto';
import { repeatEvery } from '../../common/time.js';
import { script, type RedisConnection } from '../../redis/connection.js';

/** Longer than any broker keeps an outcome that no bridge reads: 8 days, and on SQS up to 14. */
const LIFE_MS = 15 * 86_400_000;
const RENEW_MS = 3_600_000;

// KEYS: the id, the schedule. ARGV: the id to use if there is none, its least life in ms. The schedule lasts as long
// as any job. An id with no expiry is that of version 0.1.0, whose replicas would not renew it.
const KEEP = `
redis.call('SET', KEYS[1], ARGV[1], 'NX', 'PX', ARGV[2])
if redis.call('PTTL', KEYS[1]) >= 0 then
  redis.call('PEXPIRE', KEYS[1], math.max(tonumber(ARGV[2]), redis.call('PTTL', KEYS[2])))
end
return redis.call('GET', KEYS[1])`;

/** A ledger's id, which names its queues. It expires only when no process has used it for long, and no job is left. */
export class LedgerId {
  private known: string = randomUUID();
  private stopRenewing: (() => void) | undefined;

  constructor(
    private readonly link: RedisConnection,
    private readonly key: string,
    private readonly schedule: string,
  ) {}

  async get(): Promise<string> {
    this.stopRenewing ??= repeatEvery(RENEW_MS, () => this.keep());
    await this.keep();
    return this.known;
  }

  close(): void {
    this.stopRenewing?.();
  }

  private async keep(): Promise<void> {
    const keep = script(KEEP, [this.key, this.schedule], [this.known, LIFE_MS]);
    this.known = String(await this.link.runDurably(keep));
  }
}
