import { batched } from '../../../common/batch.js';
import { CachedPromise } from '../../../common/cache.js';
import { bufferScript, IDEMPOTENT, script, type RedisConnection } from '../../../redis/connection.js';
import { HEAD_BYTES, SMALL_BYTES } from '../../results/size.js';
import type { CelerySettings } from '../../settings.js';
import type { MessageHandler, QueueConsumer } from '../broker.js';
import { unwrap } from '../envelope.js';
import { ForeignMessages } from '../foreign.js';

const PAGE_SIZE = 200;
/** How many foreign messages are skipped in search of the bridge's own. */
const MAX_SKIPPED = 1000;
/** The end of an envelope holds its delivery tag, so with the size it identifies the message. */
const END_BYTES = 1024;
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

/**
 * Reads a list from its oldest message. ARGV: how many to skip, and the longest to return whole. Returns whether there
 * may be more, and each message with its size and end. A longer one comes with the body of its envelope cut
 * short. Redis cannot tell an element's size without copying it, so they are read one by one.
 */
const READ_PAGE = `
local page, bytes = {}, 0
for position = 1, ${PAGE_SIZE} do
  local text = redis.call('LINDEX', KEYS[1], -position - ARGV[1])
  if not text then return {0, page} end
  local size = #text
  local ending = size > ${SMALL_BYTES} and text:sub(-${END_BYTES}) or ''
  if size > tonumber(ARGV[2]) then
    local _, first = string.find(text, '^{"body": ?"')
    local last = first and string.find(text, '"', first + 1, true)
    local isEnvelope = last and last - first > ${HEAD_BYTES} and size - last < ${SMALL_BYTES}
    text = isEnvelope and text:sub(1, first + ${HEAD_BYTES}) .. text:sub(last) or text:sub(-${HEAD_BYTES})
  end
  page[position] = {text, size, ending}
  bytes = bytes + size
  if bytes > ${SMALL_BYTES} then break end
end
return {1, page}`;
/** Removes a long message without sending it back. ARGV: its size and its end. */
const REMOVE_LONG = `
for position = 1, ${MAX_SKIPPED + PAGE_SIZE} do
  local text = redis.call('LINDEX', KEYS[1], -position)
  if not text then return end
  if #text == tonumber(ARGV[1]) and text:sub(-#ARGV[2]) == ARGV[2] then return redis.call('LREM', KEYS[1], -1, text) end
end`;
/** The bytes of a body in each character of its base64. */
const BASE64_RATIO = 3 / 4;

type Page = [more: number, entries: [text: Buffer, size: number, end: Buffer][]];

/** Polls one of the bridge's own queues, which is one list for each priority step. */
export class RedisConsumer implements QueueConsumer {
  private readonly poll = batched(([request]: [MessageHandler, number][]) => this.drainLists(...request!));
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

  consume(onMessage: MessageHandler, maxBytes: number): Promise<void> {
    return this.poll([onMessage, maxBytes]);
  }

  async ensureQueue(): Promise<void> {
    await this.prepared.get();
  }

  async hasForeignMessages(): Promise<boolean> {
    const pages = await Promise.all(this.lists.map((list) => this.readPage(list, 0, SMALL_BYTES)));
    return pages.some(([, entries]) =>
      entries.some(([text, size]) => size > 0 && this.foreign.isForeign(unwrap(text.toString()))),
    );
  }

  private async readPage(list: string, skip: number, maxBytes: number): Promise<Page> {
    const read = bufferScript(READ_PAGE, [list], [skip, Math.ceil(maxBytes / BASE64_RATIO)]);
    return (await this.connection.run(read, IDEMPOTENT)) as Page;
  }

  private remove(list: string, text: Buffer, size: number, end: Buffer): Promise<unknown> {
    if (size <= SMALL_BYTES) return this.connection.run((redis) => redis.lrem(list, -1, text));
    return this.connection.run(script(REMOVE_LONG, [list], [size, end]));
  }

  private async drainLists(onMessage: MessageHandler, maxBytes: number): Promise<void> {
    const pollAll = Date.now() - this.allPolledAt > UNUSED_LIST_POLL_MS;
    const lists = pollAll ? this.lists : [...this.usedLists];
    await Promise.all([this.ensureQueue(), ...lists.map((list) => this.drain(list, onMessage, maxBytes))]);
    if (pollAll) this.allPolledAt = Date.now();
  }

  /** A message stays in the list until it has been handled, so a crash in between loses nothing. */
  private async drain(list: string, onMessage: MessageHandler, maxBytes: number): Promise<void> {
    for (let more = true, skipped = 0; more && skipped < MAX_SKIPPED;) {
      const [isPartial, entries] = await this.readPage(list, skipped, maxBytes);
      const messages = entries
        .filter(([, size]) => size > 0)
        .map(([text, size, end]) => ({ text, size, end, message: unwrap(text.toString()) }));
      const ours = messages.filter(({ message }) => !this.foreign.isForeign(message));
      if (ours.length < messages.length) this.foreign.warnOnce();
      more = isPartial === 1;
      skipped += entries.length - ours.length;
      const handled = ours.map(async ({ text, size, end, message }) => {
        this.usedLists.add(list);
        if (message?.correlationId) {
          const cutBytes = Math.floor((size - text.length) * BASE64_RATIO);
          const body = { bytes: message.body, size: message.body.length + cutBytes };
          await onMessage(body, message.correlationId, message.headers);
        }
        await this.remove(list, text, size, end);
      });
      // A failure is thrown only after all handlers have settled, so the next poll cannot overlap them.
      await Promise.allSettled(handled);
      await Promise.all(handled);
    }
  }
}
