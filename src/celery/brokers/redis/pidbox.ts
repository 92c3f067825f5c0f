import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { JsonObject } from '../../../common/json.js';
import { logAndIgnore, withTimeout } from '../../../common/time.js';
import type { RedisConnection } from '../../../redis/connection.js';
import { controlMessage, mailbox, parseReply } from '../../messages/control.js';
import type { Message } from '../../messages/message.js';
import type { CelerySettings } from '../../settings.js';
import { ControlReplies, type BroadcastOptions, type RemoteControl } from '../broker.js';
import { unwrap, wrap } from '../envelope.js';
import { mayPush } from './acl.js';
import type { RedisQueues } from './queues.js';

const MAX_POLL_INTERVAL_MS = 50;
const KEY_PREFIX = 'mcp-celery.';
const STALE_BINDING_MS = 60_000;
const LATE_REPLY_TTL_MS = 60_000;
/** Bounds the reply list of a killed process, whose binding stays until another process removes it. */
const REPLY_LIST_TTL_MS = 86_400_000;
const CLOSE_TIMEOUT_MS = 500;
const DEFAULT_USER = 'default';

/** Remote control on Redis. Replies are polled, which saves the connection that a blocking pop would need. */
export class RedisPidbox implements RemoteControl {
  private readonly bound = new Set<string>();
  private readonly commandBindings: string;
  private readonly replyBindings: string;
  private cleanedUpAt = 0;
  private workersSeparator: string | undefined;

  constructor(
    private readonly connection: RedisConnection,
    private readonly queues: RedisQueues,
    private readonly settings: CelerySettings,
  ) {
    this.commandBindings = queues.bindings(mailbox(settings).commands);
    this.replyBindings = queues.bindings(mailbox(settings).replies);
  }

  async broadcast(
    command: string,
    args: JsonObject,
    { timeoutMs, until, signal, probeQueue, ...recipients }: BroadcastOptions,
  ): Promise<ControlReplies> {
    const received = new ControlReplies();
    if (timeoutMs === 0) {
      received.listeners = await this.publish(controlMessage(command, args, this.settings, recipients));
      return received;
    }

    const replyKey = `${KEY_PREFIX}${Date.now()}.${randomUUID()}`;
    const queue = probeQueue ? `${probeQueue}.${replyKey}` : `${replyKey}.${mailbox(this.settings).replies}`;
    const binding = [replyKey, '', queue].join(await this.separator());
    const list = this.replyListOf(binding);
    let readCount = 0;
    this.bound.add(binding);
    try {
      const replyTo = probeQueue ? { replyQueue: queue } : { replyKey };
      const message = controlMessage(command, args, this.settings, { ...replyTo, ...recipients });
      [, received.listeners] = await Promise.all([this.bind(binding), this.publish(message)]);
      const deadline = Date.now() + timeoutMs;
      for (let pause = 1; readCount < received.listeners && Date.now() < deadline && !until?.(received);) {
        const isLast = signal?.aborted;
        // Replies enter at the head, so the unread ones are all but the last `readCount` and the placeholder.
        const texts = await this.connection.run((redis) => redis.lrange(list, 0, -2 - readCount));
        if (texts.length === 0 && !isLast) {
          pause = Math.min(pause * 2, MAX_POLL_INTERVAL_MS);
          await sleep(pause);
        }
        readCount += texts.length;
        for (const text of texts.reverse()) {
          const body = unwrap(text)?.body;
          const reply = body && parseReply(body);
          if (reply) received.add(reply);
        }
        if (isLast) break;
      }
      return received;
    } finally {
      this.unbind([binding], readCount === received.listeners)
        .then(() => this.removeStaleBindings())
        .catch(logAndIgnore);
    }
  }

  mayPublish(workerUser: string | undefined, queue: string): Promise<boolean | undefined> {
    const user = workerUser || DEFAULT_USER;
    const replyList = this.queues.list(`${KEY_PREFIX}${randomUUID()}.${mailbox(this.settings).replies}`);
    return this.connection.run(async (redis) => {
      if (user === (redis.options.username || DEFAULT_USER)) return true;
      // The worker has replied. If `user` could not have, the worker logs in as another, by a credential provider.
      if (!(await mayPush(redis, user, replyList))) return undefined;
      return mayPush(redis, user, this.queues.list(queue));
    });
  }

  async close(): Promise<void> {
    if (this.bound.size > 0)
      await withTimeout(CLOSE_TIMEOUT_MS, this.unbind([...this.bound]).catch(logAndIgnore));
  }

  /**
   * The separator in the workers' own bindings, whatever the manifest says. While a binding with a different
   * separator exists, workers cannot reply to any client.
   */
  private async separator(): Promise<string> {
    const { separator } = this.queues;
    if (this.workersSeparator) return this.workersSeparator;
    const bindings = await this.connection.run((redis) => redis.smembers(this.commandBindings));
    const used = bindings.flatMap((binding) => /^(.+?)\1/s.exec(binding)?.[1] ?? []);
    this.workersSeparator = bindings.some((it) => it.startsWith(separator.repeat(2))) ? separator : used[0];
    return this.workersSeparator ?? separator;
  }

  private replyListOf(binding: string): string {
    return this.queues.list(binding.split(this.workersSeparator ?? this.queues.separator).at(-1) ?? '');
  }

  /** A list that a worker's reply creates would never expire. A list that holds a placeholder keeps its TTL. */
  private async bind(binding: string): Promise<void> {
    const list = this.replyListOf(binding);
    await this.connection.run((redis) =>
      Promise.all([
        redis.lpush(list, ''),
        redis.pexpire(list, REPLY_LIST_TTL_MS),
        redis.sadd(this.replyBindings, binding),
      ]),
    );
  }

  /** Unless `allReplied`, a worker may have read the binding and be about to reply, so the list is left to expire. */
  private async unbind(bindings: string[], allReplied = false): Promise<void> {
    for (const binding of bindings) this.bound.delete(binding);
    await this.connection.run((redis) => {
      const empty = (list: string): Promise<unknown>[] =>
        allReplied ? [redis.del(list)] : [redis.ltrim(list, -1, -1), redis.pexpire(list, LATE_REPLY_TTL_MS)];
      return Promise.all([
        redis.srem(this.replyBindings, bindings),
        ...bindings.map((it) => this.replyListOf(it)).flatMap(empty),
      ]);
    });
  }

  /** A set member cannot expire, so this removes the bindings that a killed process or an outage left behind. */
  private async removeStaleBindings(): Promise<void> {
    if (Date.now() - this.cleanedUpAt < STALE_BINDING_MS) return;
    this.cleanedUpAt = Date.now();
    const bindings = await this.connection.run((redis) => redis.smembers(this.replyBindings));
    const ageOf = (binding: string): number => Date.now() - parseInt(binding.slice(KEY_PREFIX.length));
    const stale = bindings.filter((it) => it.startsWith(KEY_PREFIX) && ageOf(it) > STALE_BINDING_MS);
    if (stale.length > 0) await this.unbind(stale, true);
  }

  private async publish(message: Message): Promise<number> {
    const { commands } = mailbox(this.settings);
    const text = wrap(message, commands, '');
    const counts = await this.connection.run((redis) =>
      Promise.all(this.queues.channels(commands).map((channel) => redis.publish(channel, text))),
    );
    return counts.reduce((sum, count) => sum + count, 0);
  }
}
