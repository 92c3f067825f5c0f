import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { JsonObject } from '../../../common/json.js';
import { logAndIgnore, withTimeout } from '../../../common/time.js';
import type { RedisConnection } from '../../../redis/connection.js';
import { controlMessage, mailbox, parseReply } from '../../messages/control.js';
import type { Message } from '../../messages/message.js';
import type { CelerySettings } from '../../settings.js';
import { ControlReplies, type BroadcastOptions } from '../broker.js';
import { unwrap, wrap } from '../envelope.js';
import type { RedisQueues } from './queues.js';

const POLL_MS = 50;
const KEY_MARK = 'mcp-celery.';
const STALE_MS = 60_000;
const LINGER_MS = 60_000;
/** For the list of a process that is killed, whose binding stays until the next process tidies. */
const INBOX_MS = 86_400_000;
const CLOSE_MS = 500;

/** Control commands on Redis. Answers are polled for, which spares the connection that a blocking pop would need. */
export class RedisPidbox {
  private readonly bound = new Set<string>();
  private tidiedAt = 0;
  private learntSeparator: string | undefined;

  constructor(
    private readonly link: RedisConnection,
    private readonly queues: RedisQueues,
    private readonly settings: CelerySettings,
  ) {}

  async ask(
    method: string,
    args: JsonObject,
    { timeoutMs, until: enough, signal, probeQueue: beside, ...audience }: BroadcastOptions,
  ): Promise<ControlReplies> {
    const answers = new ControlReplies();
    if (timeoutMs === 0) {
      answers.listeners = await this.broadcast(controlMessage(method, args, this.settings, audience));
      return answers;
    }

    const replyKey = `${KEY_MARK}${Date.now()}.${randomUUID()}`;
    const queue = beside ? `${beside}.${replyKey}` : `${replyKey}.${mailbox(this.settings).replies}`;
    const binding = [replyKey, '', queue].join(await this.separator());
    let heard = 0;
    this.bound.add(binding);
    try {
      const message = controlMessage(method, args, this.settings, {
        ...(beside ? { replyQueue: queue } : { replyKey }),
        ...audience,
      });
      [, answers.listeners] = await Promise.all([this.bind(binding), this.broadcast(message)]);
      const deadline = Date.now() + timeoutMs;
      for (let pause = 1; heard < answers.listeners && Date.now() < deadline && !enough?.(answers);) {
        const isLast = signal?.aborted;
        // Answers enter at the head, so those not yet read are all but the last `heard` and the placeholder.
        const texts = await this.link.run((redis) => redis.lrange(this.inboxOf(binding), 0, -2 - heard));
        if (texts.length === 0 && !isLast) await sleep((pause = Math.min(pause * 2, POLL_MS)));
        heard += texts.length;
        for (const text of texts.reverse()) {
          const body = unwrap(text)?.body;
          const answer = body && parseReply(body);
          if (answer) answers.add(answer);
        }
        if (isLast) break;
      }
      return answers;
    } finally {
      this.unbind([binding], heard === answers.listeners)
        .then(() => this.tidy())
        .catch(logAndIgnore);
    }
  }

  async close(): Promise<void> {
    if (this.bound.size > 0) await withTimeout(CLOSE_MS, this.unbind([...this.bound]).catch(logAndIgnore));
  }

  /**
   * The workers' own, as their bindings show it, whatever the manifest says. While a binding with another one
   * exists, they cannot answer anyone.
   */
  private async separator(): Promise<string> {
    const { separator } = this.queues;
    if (this.learntSeparator) return this.learntSeparator;
    const bindings = await this.link.run((redis) =>
      redis.smembers(this.queues.bindings(mailbox(this.settings).commands)),
    );
    const used = bindings.flatMap((binding) => /^(.+?)\1/s.exec(binding)?.[1] ?? []);
    this.learntSeparator = bindings.some((it) => it.startsWith(separator.repeat(2))) ? separator : used[0];
    return this.learntSeparator ?? separator;
  }

  private inboxOf(binding: string): string {
    return this.queues.list(binding.split(this.learntSeparator ?? this.queues.separator).at(-1) ?? '');
  }

  /** A list that a worker's answer creates would never expire. One that holds a placeholder keeps its expiry. */
  private async bind(binding: string): Promise<void> {
    const inbox = this.inboxOf(binding);
    const set = this.queues.bindings(mailbox(this.settings).replies);
    await this.link.run((redis) =>
      Promise.all([redis.lpush(inbox, ''), redis.pexpire(inbox, INBOX_MS), redis.sadd(set, binding)]),
    );
  }

  /** Unless all is `over`, a worker may have found the binding and be about to answer, so the list is left to expire. */
  private async unbind(bindings: string[], over = false): Promise<void> {
    for (const binding of bindings) this.bound.delete(binding);
    const set = this.queues.bindings(mailbox(this.settings).replies);
    await this.link.run((redis) => {
      const empty = (inbox: string): Promise<unknown>[] =>
        over ? [redis.del(inbox)] : [redis.ltrim(inbox, -1, -1), redis.pexpire(inbox, LINGER_MS)];
      return Promise.all([
        redis.srem(set, bindings),
        ...bindings.map((it) => this.inboxOf(it)).flatMap(empty),
      ]);
    });
  }

  /** A member of a set cannot expire, so the bindings that a killed process or an outage left are removed here. */
  private async tidy(): Promise<void> {
    if (Date.now() - this.tidiedAt < STALE_MS) return;
    this.tidiedAt = Date.now();
    const bindings = await this.link.run((redis) =>
      redis.smembers(this.queues.bindings(mailbox(this.settings).replies)),
    );
    const stale = bindings.filter(
      (it) => it.startsWith(KEY_MARK) && Date.now() - parseInt(it.slice(KEY_MARK.length)) > STALE_MS,
    );
    if (stale.length > 0) await this.unbind(stale, true);
  }

  private async broadcast(message: Message): Promise<number> {
    const { commands } = mailbox(this.settings);
    const text = wrap(message, commands, '');
    const counts = await this.link.run((redis) =>
      Promise.all(this.queues.channels(commands).map((channel) => redis.publish(channel, text))),
    );
    return counts.reduce((sum, count) => sum + count, 0);
  }
}
