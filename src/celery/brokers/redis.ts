import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Json, JsonObject } from '../../common/json.js';
import { RedisLink } from '../../common/redis-link.js';
import type { RedisAddress } from '../../common/redis-url.js';
import { every, shrug, within } from '../../common/time.js';
import { controlMessage, mailbox, readAnswer } from '../control.js';
import type { Message } from '../message.js';
import type { Route } from '../routing.js';
import type { CelerySettings } from '../settings.js';
import type { Answers, AskOptions, Broker, QueueView, Removal } from './broker.js';
import { unwrap, wrap } from './redis-envelope.js';
import { RedisQueues } from './redis-queues.js';

const POLL_MS = 50;
const DRAIN_STEP = 200;
const KEY_MARK = 'mcp-celery.';
const STALE_MS = 600_000;
const CLOSE_MS = 500;

type Take = Parameters<Broker['consume']>[1];

/** Answers and rpc:// results are polled for, which spares the connections that blocking pops would need. */
export class RedisBroker implements Broker {
  private readonly link: RedisLink;
  private readonly queues: RedisQueues;
  private readonly bound = new Set<string>();
  private tidiedAt = 0;
  private stopConsuming: (() => void) | undefined;

  constructor(
    private readonly address: RedisAddress,
    private readonly settings: CelerySettings,
  ) {
    this.link = new RedisLink('broker', address);
    this.queues = new RedisQueues(this.link, settings.broker_transport_options ?? {});
  }

  async publish(message: Message, route: Route): Promise<void> {
    const list = this.queues.list(await this.queues.queueFor(route), route.priority);
    await this.link.run((redis) => redis.lpush(list, wrap(message, route.exchange, route.routingKey)));
  }

  remove(token: string, route: Route, thorough: boolean): Promise<Removal> {
    return this.queues.remove(token, route, thorough);
  }

  view(route: Route, tokens: string[]): Promise<QueueView> {
    return this.queues.view(route, tokens);
  }

  async ask(method: string, args: JsonObject, { timeoutMs, enough }: AskOptions): Promise<Answers> {
    const byWorker = new Map<string, Json>();
    if (timeoutMs === 0)
      return { byWorker, listeners: await this.broadcast(controlMessage(method, args, this.settings)) };

    const { replies } = mailbox(this.settings);
    const key = `${KEY_MARK}${Date.now()}.${randomUUID()}`;
    const inbox = this.queues.list(`${key}.${replies}`);
    const binding = [key, '', `${key}.${replies}`].join(this.queues.separator);
    this.bound.add(binding);
    await this.link.run((redis) => redis.sadd(this.queues.bindings(replies), binding));
    try {
      const listeners = await this.broadcast(controlMessage(method, args, this.settings, key));
      const deadline = Date.now() + timeoutMs;
      for (let heard = 0, pause = 1; heard < listeners && Date.now() < deadline && !enough?.(byWorker);) {
        const text = await this.link.run((redis) => redis.rpop(inbox));
        if (text === null) {
          await sleep((pause = Math.min(pause * 2, POLL_MS)));
          continue;
        }
        heard++;
        const body = unwrap(text)?.body;
        const answer = body && readAnswer(body);
        if (answer) byWorker.set(...answer);
      }
      return { byWorker, listeners };
    } finally {
      this.unbind([binding])
        .then(() => this.tidy())
        .catch(shrug);
    }
  }

  async consume(name: string, take: Take): Promise<void> {
    if (this.stopConsuming) return;
    const list = this.queues.list(name);
    this.stopConsuming = every(POLL_MS, () => this.drain(list, take));
    await this.drain(list, take);
  }

  async ping(): Promise<void> {
    await this.link.run((redis) => redis.ping());
  }

  async close(): Promise<void> {
    this.stopConsuming?.();
    if (this.bound.size > 0) await within(CLOSE_MS, this.unbind([...this.bound]).catch(shrug));
    await this.link.close();
  }

  private async unbind(bindings: string[]): Promise<void> {
    for (const binding of bindings) this.bound.delete(binding);
    const inboxes = bindings.map((binding) =>
      this.queues.list(binding.split(this.queues.separator).at(-1) ?? ''),
    );
    const set = this.queues.bindings(mailbox(this.settings).replies);
    await this.link.run((redis) => Promise.all([redis.srem(set, bindings), redis.del(inboxes)]));
  }

  /** Reply queues do not expire, so those that a killed process or an outage left behind are removed here. */
  private async tidy(): Promise<void> {
    if (Date.now() - this.tidiedAt < STALE_MS) return;
    this.tidiedAt = Date.now();
    const bindings = await this.link.run((redis) =>
      redis.smembers(this.queues.bindings(mailbox(this.settings).replies)),
    );
    const stale = bindings.filter(
      (it) => it.startsWith(KEY_MARK) && Date.now() - parseInt(it.slice(KEY_MARK.length)) > STALE_MS,
    );
    if (stale.length > 0) await this.unbind(stale);
  }

  /** Under Sentinel, kombu before 5.4 leaves the placeholder for the database in its channel's name. */
  private async broadcast(message: Message): Promise<number> {
    const { commands } = mailbox(this.settings);
    const { db } = this.address.options;
    const setting = this.settings.broker_transport_options?.fanout_prefix ?? true;
    const template = setting === true ? '/{db}.' : setting || '';
    const starts = new Set([
      template.replace('{db}', String(db)),
      ...(this.address.sentinel ? [template] : []),
    ]);
    const text = wrap(message, commands, '');
    const counts = await this.link.run((redis) =>
      Promise.all([...starts].map((start) => redis.publish(this.queues.prefix + start + commands, text))),
    );
    return counts.reduce((sum, count) => sum + count, 0);
  }

  /** A message stays in the list until it has been taken, so a crash in between loses nothing. */
  private async drain(list: string, take: Take): Promise<void> {
    for (let count = DRAIN_STEP; count === DRAIN_STEP;) {
      const texts = await this.link.run((redis) => redis.lrange(list, -DRAIN_STEP, -1));
      count = texts.length;
      for (const text of texts.reverse()) {
        const message = unwrap(text);
        if (message?.correlationId) await take(message.body, message.correlationId);
        await this.link.run((redis) => redis.lrem(list, -1, text));
      }
    }
  }
}
