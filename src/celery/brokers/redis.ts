import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { BackendError } from '../../common/errors.js';
import type { Json, JsonObject } from '../../common/json.js';
import { RedisLink } from '../../common/redis-link.js';
import type { RedisAddress } from '../../common/redis-url.js';
import { shrug } from '../../common/time.js';
import { controlMessage, mailbox, readAnswer } from '../control.js';
import type { Message } from '../message.js';
import type { Route } from '../routing.js';
import type { CelerySettings } from '../settings.js';
import type { Answers, Broker } from './broker.js';
import { unwrap, wrap } from './redis-envelope.js';

const SEPARATOR = '\x06\x16';
const PRIORITY_STEPS = [0, 3, 6, 9];
const SCAN_STEP = 500;

// One short step of a search, so that a long queue never blocks Redis. Gives the step's length and matches.
const FIND = `
local items = redis.call('LRANGE', KEYS[1], ARGV[1], ARGV[2])
local found = {}
for _, item in ipairs(items) do
  if string.find(item, ARGV[3], 1, true) then found[#found + 1] = item end
end
return {#items, found}`;

export class RedisBroker implements Broker {
  private readonly link: RedisLink;

  constructor(
    private readonly address: RedisAddress,
    private readonly settings: CelerySettings,
  ) {
    this.link = new RedisLink('broker', address);
  }

  async publish(message: Message, route: Route): Promise<void> {
    const list = await this.list(route);
    await this.link.run((redis) => redis.lpush(list, wrap(message, route.exchange, route.routingKey)));
  }

  async remove(token: string, route: Route): Promise<'untouched' | 'returned' | undefined> {
    const list = await this.list(route);
    // New messages enter at the head and workers take from the tail, so a scan from the head skips none.
    for (let start = 0, count = SCAN_STEP; count === SCAN_STEP; start += SCAN_STEP) {
      let found: string[];
      [count, found] = (await this.link.script(FIND, [list], [start, start + SCAN_STEP - 1, token])) as [
        number,
        string[],
      ];
      for (const text of found) {
        const headers = unwrap(text)?.headers;
        if (headers?.id !== token || !(await this.link.run((redis) => redis.lrem(list, 1, text)))) continue;
        return headers.retries === 0 && !headers.redelivered ? 'untouched' : 'returned';
      }
    }
    return undefined;
  }

  async ask(method: string, args: JsonObject, timeoutMs: number): Promise<Answers> {
    const { commands, replies } = mailbox(this.settings.control_exchange);
    const key = randomUUID();
    const inbox = `${key}.${replies}`;
    const binding = [`_kombu.binding.${replies}`, [key, '', inbox].join(SEPARATOR)] as const;
    const command = wrap(controlMessage(method, args, replies, key), commands, '');
    const byWorker = new Map<string, Json>();
    await this.link.run((redis) => redis.sadd(...binding));
    try {
      const listeners = await this.link.run((redis) =>
        redis.publish(`/${this.address.options.db}.${commands}`, command),
      );
      const deadline = Date.now() + timeoutMs;
      // Polling for this short while spares the extra connection that a blocking pop would need.
      for (let heard = 0, pause = 1; heard < listeners && Date.now() < deadline;) {
        const text = await this.link.run((redis) => redis.rpop(inbox));
        if (text === null) {
          await sleep((pause = Math.min(pause * 2, 50)));
          continue;
        }
        heard++;
        const body = unwrap(text)?.body;
        const answer = body && readAnswer(body);
        if (answer) byWorker.set(...answer);
      }
      return { byWorker, complete: byWorker.size >= listeners };
    } finally {
      await this.link.run((redis) => Promise.all([redis.srem(...binding), redis.del(inbox)])).catch(shrug);
    }
  }

  close(): Promise<void> {
    return this.link.close();
  }

  private async list({ exchange, routingKey, priority = 0 }: Route): Promise<string> {
    const queue = exchange ? await this.boundQueue(exchange, routingKey) : routingKey;
    const step = PRIORITY_STEPS.findLast((candidate) => candidate <= priority);
    return step ? `${queue}${SEPARATOR}${step}` : queue;
  }

  private async boundQueue(exchange: string, routingKey: string): Promise<string> {
    const members = await this.link.run((redis) => redis.smembers(`_kombu.binding.${exchange}`));
    for (const [key, pattern, queue] of members.map((member) => member.split(SEPARATOR))) {
      if (queue && (pattern ? new RegExp(pattern).test(routingKey) : key === routingKey)) return queue;
    }
    throw new BackendError(
      `No queue is bound to the exchange "${exchange}" for the routing key "${routingKey}". Start a worker that declares it.`,
    );
  }
}
