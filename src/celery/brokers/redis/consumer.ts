import { batched } from '../../../common/batch.js';
import { CachedPromise } from '../../../common/cache.js';
import { IDEMPOTENT, script, type RedisConnection } from '../../../redis/connection.js';
import type { CelerySettings } from '../../settings.js';
import type { MessageHandler, QueueConsumer } from '../broker.js';
import { unwrap } from '../envelope.js';
import { ForeignMessages } from '../foreign.js';

const PAGE_SIZE = 200;
/** How many foreign messages are skipped in search of the bridge's own. */
const MAX_SKIPPED = 1000;
const LIST_TTL_MS = 8 * 86_400_000;
const RENEW_TTL_INTERVAL_MS = 60_000;
/** The lists of other priorities are polled less often: a worker uses them only if its settings say so. */
const UNUSED_LIST_POLL_MS = 1000;

// A list that a worker creates would never expire. A list that holds a placeholder keeps its TTL.
const CREATE_LISTS = `
for _, list in ipairs(KEYS) do
  redis.call('LREM', list, 0, '')
  redis.call('LPUSH', list, '')
  redis.call('PEXPIRE', list, ARGV[1])
end`;
// A queue that the user named might be a worker's. A placeholder would crash that worker and a TTL would delete its
// tasks, so such a queue is only checked for write permission.
const CHECK_WRITABLE = `for _, list in ipairs(KEYS) do redis.call('LREM', list, 0, '') end`;

/** Polls one of the bridge's own queues, which is one list for each priority step. */
export class RedisConsumer implements QueueConsumer {
  readonly consume = batched(([onMessage]: MessageHandler[]) => this.drainLists(onMessage!));
  private readonly usedLists: Set<string>;
  private readonly foreign: ForeignMessages;
  private readonly prepared: CachedPromise<unknown>;
  private allPolledAt = 0;

  constructor(
    private readonly connection: RedisConnection,
    queue: string,
    private readonly lists: string[],
    settings: CelerySettings,
  ) {
    const prepare = script(queue === settings.callback_queue ? CHECK_WRITABLE : CREATE_LISTS, lists, [
      LIST_TTL_MS,
    ]);
    this.prepared = new CachedPromise(() => connection.run(prepare), RENEW_TTL_INTERVAL_MS);
    this.foreign = new ForeignMessages(queue, settings);
    this.usedLists = new Set(lists.slice(0, 1));
  }

  async ensureQueue(): Promise<void> {
    await this.prepared.get();
  }

  async hasForeignMessages(): Promise<boolean> {
    const pages = await Promise.all(this.lists.map((list) => this.readPage(list, 0)));
    return pages.flat().some((text) => text && this.foreign.isForeign(unwrap(text)));
  }

  private readPage(list: string, skip: number): Promise<string[]> {
    return this.connection.run((redis) => redis.lrange(list, -PAGE_SIZE - skip, -1 - skip), IDEMPOTENT);
  }

  private async drainLists(onMessage: MessageHandler): Promise<void> {
    const pollAll = Date.now() - this.allPolledAt > UNUSED_LIST_POLL_MS;
    const lists = pollAll ? this.lists : [...this.usedLists];
    await Promise.all([this.ensureQueue(), ...lists.map((list) => this.drain(list, onMessage))]);
    if (pollAll) this.allPolledAt = Date.now();
  }

  /** A message stays in the list until it has been handled, so a crash in between loses nothing. */
  private async drain(list: string, onMessage: MessageHandler): Promise<void> {
    for (let count = PAGE_SIZE, skipped = 0; count === PAGE_SIZE && skipped < MAX_SKIPPED;) {
      const texts = await this.readPage(list, skipped);
      const messages = texts.filter(Boolean).map((text) => ({ text, message: unwrap(text) }));
      const ours = messages.filter(({ message }) => !this.foreign.isForeign(message));
      if (ours.length < messages.length) this.foreign.warnOnce();
      count = texts.length;
      skipped += count - ours.length;
      const handled = ours.reverse().map(async ({ text, message }) => {
        this.usedLists.add(list);
        if (message?.correlationId) await onMessage(message.body, message.correlationId, message.headers);
        await this.connection.run((redis) => redis.lrem(list, -1, text));
      });
      // A failure is thrown only after all handlers have settled, so the next poll cannot overlap them.
      await Promise.allSettled(handled);
      await Promise.all(handled);
    }
  }
}
