import { tryOrUndefined } from '../../../common/errors.js';
import type { RedisConnection } from '../../../redis/connection.js';
import type { RedisAddress } from '../../../redis/url.js';
import type { Route } from '../../messages/routing.js';
import type { TransportOptions } from '../../settings.js';
import type { QueueStats } from '../broker.js';

export const PRIORITY_STEPS = [0, 3, 6, 9];
const SEPARATOR = '\x06\x16';

/** The suffix, after the queue's name, of the list that holds messages of this priority. */
export function listSuffix(
  { priority_steps: steps = PRIORITY_STEPS, sep = SEPARATOR }: TransportOptions,
  priority: number,
): string {
  // Below the first step, kombu's index wraps around to the last.
  const step = steps.findLast((candidate) => candidate <= Math.min(priority, 9)) ?? steps.at(-1);
  return step ? `${sep}${step}` : '';
}

function matches(pattern: string, routingKey: string): boolean {
  return tryOrUndefined(() => new RegExp(pattern).test(routingKey)) ?? false;
}

/** kombu's queues on Redis: a list for each priority step, and sets that bind them to exchanges. */
export class RedisQueues {
  readonly prefix: string;
  readonly separator: string;
  /** The hash of unacknowledged messages, by delivery tag. */
  readonly unacked: string;

  constructor(
    private readonly connection: RedisConnection,
    private readonly options: TransportOptions,
    private readonly address: RedisAddress,
  ) {
    this.prefix = options.global_keyprefix ?? '';
    this.separator = options.sep ?? SEPARATOR;
    this.unacked = this.prefix + (options.unacked_key ?? 'unacked');
  }

  list(queue: string, priority = 0): string {
    return this.prefix + queue + listSuffix(this.options, priority);
  }

  /** All the lists of a queue. The first is for messages without a priority. */
  lists(queue: string): string[] {
    const steps = this.options.priority_steps ?? PRIORITY_STEPS;
    return [...new Set([0, ...steps].map((step) => this.list(queue, step)))];
  }

  /** The pub/sub channels of a fanout exchange. Under Sentinel, kombu before 5.4 does not fill in `{db}`. */
  channels(exchange: string): string[] {
    const setting = this.options.fanout_prefix ?? true;
    const template = setting === true ? '/{db}.' : setting || '';
    const prefixes = [template.replace('{db}', String(this.address.options.db))];
    if (this.address.sentinel) prefixes.push(template);
    return [...new Set(prefixes)].map((channelPrefix) => this.prefix + channelPrefix + exchange);
  }

  bindings(exchange: string): string {
    return `${this.prefix}_kombu.binding.${exchange}`;
  }

  /** Falls back to the route's own queue if no binding matches, since Celery's client would bind that queue first. */
  async queueFor({ exchange, routingKey, queue }: Route): Promise<string | undefined> {
    if (!exchange) return routingKey;
    const members = await this.connection.run((redis) => redis.smembers(this.bindings(exchange)));
    const bound = members
      .map((member) => member.split(this.separator))
      .filter(([key, pattern]) => (pattern ? matches(pattern, routingKey) : key === routingKey))
      .flatMap(([, , name]) => name ?? [])
      .sort();
    return bound.find((name) => name === queue) ?? bound[0] ?? queue;
  }

  async stats(route: Route): Promise<QueueStats | undefined> {
    const name = await this.queueFor(route);
    if (name === undefined) return undefined;
    const lengths = await this.connection.run((redis) =>
      Promise.all(this.lists(name).map((list) => redis.llen(list))),
    );
    return { name, length: lengths.reduce((sum, length) => sum + length, 0) };
  }
}
