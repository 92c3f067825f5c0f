import { batched } from '../../../common/batch.js';
import { log } from '../../../common/log.js';
import { IDEMPOTENT, script, type RedisConnection } from '../../../redis/connection.js';
import type { CelerySettings } from '../../settings.js';
import type { MessageHandler } from '../broker.js';
import { foreignMessagesProblem, foreignMessageTest, OWN_QUEUE_FIX, type IsForeign } from '../foreign.js';
import { unwrap } from '../envelope.js';

const STEP = 200;
/** How many messages of others are passed over in search of ours. */
const MAX_LEFT = 1000;
const LIFE_MS = 8 * 86_400_000;
const RENEW_MS = 60_000;
/** A worker sends with a priority only if its settings say so. */
const UNUSED_LISTS_MS = 1000;

// A list that a worker creates would never expire. One that holds a placeholder keeps its expiry.
const RESERVE = `
for _, list in ipairs(KEYS) do
  redis.call('LREM', list, 0, '')
  redis.call('LPUSH', list, '')
  redis.call('PEXPIRE', list, ARGV[1])
end`;
// A worker dies of a placeholder, and an expiry takes its jobs. So a list that the user named is only tried for the right to write.
const TRY = `for _, list in ipairs(KEYS) do redis.call('LREM', list, 0, '') end`;

/** The lists of a queue that the bridge reads, one for each priority step. */
export class RedisConsumer {
  private readonly used: Set<string>;
  private reserved: { at: number; done: Promise<unknown> } | undefined;
  private allReadAt = 0;
  private warned = false;
  private readonly isForeign: IsForeign;
  private readonly reserving: string;
  readonly drain = batched(([take]: MessageHandler[]) => this.drainAll(take!));

  constructor(
    private readonly link: RedisConnection,
    private readonly name: string,
    private readonly lists: string[],
    settings: CelerySettings,
  ) {
    this.isForeign = foreignMessageTest(name, settings);
    this.reserving = name === settings.callback_queue ? TRY : RESERVE;
    this.used = new Set(lists.slice(0, 1));
  }

  async reserve(): Promise<void> {
    if (Date.now() - (this.reserved?.at ?? 0) > RENEW_MS) {
      const done = this.link.run(script(this.reserving, this.lists, [LIFE_MS]));
      this.reserved = { at: Date.now(), done };
      done.catch(() => (this.reserved = undefined));
    }
    await this.reserved?.done;
  }

  async holdsForeign(): Promise<boolean> {
    const fronts = await this.link.run(
      (redis) => Promise.all(this.lists.map((list) => redis.lrange(list, -STEP, -1))),
      IDEMPOTENT,
    );
    return fronts.flat().some((text) => text && this.isForeign(unwrap(text)));
  }

  private async drainAll(take: MessageHandler): Promise<void> {
    const all = Date.now() - this.allReadAt > UNUSED_LISTS_MS;
    const lists = all ? this.lists : [...this.used];
    await Promise.all([this.reserve(), ...lists.map((list) => this.drainList(list, take))]);
    if (all) this.allReadAt = Date.now();
  }

  /** A message stays in the list until it has been taken, so a crash in between loses nothing. */
  private async drainList(list: string, take: MessageHandler): Promise<void> {
    for (let count = STEP, left = 0; count === STEP && left < MAX_LEFT;) {
      const texts = await this.link.run((redis) => redis.lrange(list, -STEP - left, -1 - left), IDEMPOTENT);
      const messages = texts.filter(Boolean).map((text) => ({ text, message: unwrap(text) }));
      const ours = messages.filter(({ message }) => !this.isForeign(message));
      if (ours.length < messages.length) this.warn();
      count = texts.length;
      left += count - ours.length;
      const takings = ours.reverse().map(async ({ text, message }) => {
        this.used.add(list);
        if (message?.correlationId) await take(message.body, message.correlationId, message.headers);
        await this.link.run((redis) => redis.lrem(list, -1, text));
      });
      await Promise.allSettled(takings);
      await Promise.all(takings);
    }
  }

  private warn(): void {
    if (!this.warned) log.warn(`${foreignMessagesProblem(this.name)} ${OWN_QUEUE_FIX}`);
    this.warned = true;
  }
}
