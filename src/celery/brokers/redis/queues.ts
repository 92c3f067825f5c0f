import type { RedisConnection } from '../../../redis/connection.js';
import type { RedisAddress } from '../../../redis/url.js';
import type { Route } from '../../messages/routing.js';
import type { TransportOptions } from '../../settings.js';
import type { QueueStats } from '../broker.js';

export const PRIORITY_STEPS = [0, 3, 6, 9];
const SEPARATOR = '\x06\x16';

/** What follows a queue's name in the key of the list that holds its messages of this priority. */
export function listSuffix(
  { priority_steps: steps = PRIORITY_STEPS, sep = SEPARATOR }: TransportOptions,
  priority: number,
): string {
  // Below the first step, kombu's index wraps around to the last.
  const step = steps.findLast((candidate) => candidate <= Math.min(priority, 9)) ?? steps.at(-1);
  return step ? `${sep}${step}` : '';
}

function matches(pattern: string, routingKey: string): boolean {
  try {
    return new RegExp(pattern).test(routingKey);
  } catch {
    return false;
  }
}

/** kombu's queues on Redis: a list for each priority step, and sets that bind them to exchanges. */
export class RedisQueues {
  readonly prefix: string;
  readonly separator: string;
  /** The hash of the messages that workers hold, by delivery tag. */
  readonly unacked: string;
  private readonly steps: number[];

  constructor(
    private readonly link: RedisConnection,
    private readonly options: TransportOptions,
    private readonly address: RedisAddress,
  ) {
    this.prefix = options.global_keyprefix ?? '';
    this.separator = options.sep ?? SEPARATOR;
    this.unacked = this.prefix + (options.unacked_key ?? 'unacked');
    this.steps = options.priority_steps ?? PRIORITY_STEPS;
  }

  list(queue: string, priority = 0): string {
    return this.prefix + queue + listSuffix(this.options, priority);
  }

  /** All the lists of a queue, that for no priority first. */
  lists(queue: string): string[] {
    return [...new Set([0, ...this.steps].map((step) => this.list(queue, step)))];
  }

  /** The channels of a fanout exchange. Under Sentinel, kombu before 5.4 leaves the placeholder for the database in. */
  channels(exchange: string): string[] {
    const setting = this.options.fanout_prefix ?? true;
    const template = setting === true ? '/{db}.' : setting || '';
    const starts = [template.replace('{db}', String(this.address.options.db))];
    if (this.address.sentinel) starts.push(template);
    return [...new Set(starts)].map((start) => this.prefix + start + exchange);
  }

  bindings(exchange: string): string {
    return `${this.prefix}_kombu.binding.${exchange}`;
  }

  /** Python's sender would bind a queue that it knows of, so such a queue gets the message here too. */
  async queueFor({ exchange, routingKey, queue }: Route): Promise<string | undefined> {
    if (!exchange) return routingKey;
    const members = await this.link.run((redis) => redis.smembers(this.bindings(exchange)));
    const bound = members
      .map((member) => member.split(this.separator))
      .filter(([key, pattern]) => (pattern ? matches(pattern, routingKey) : key === routingKey))
      .flatMap(([, , name]) => name ?? [])
      .sort();
    return bound.find((name) => name === queue) ?? bound[0] ?? queue;
  }

  async listFor(route: Route): Promise<string | undefined> {
    const queue = await this.queueFor(route);
    return queue === undefined ? undefined : this.list(queue, route.priority);
  }

  async stats(route: Route): Promise<QueueStats | undefined> {
    const name = await this.queueFor(route);
    if (name === undefined) return undefined;
    const lengths = await this.link.run((redis) =>
      Promise.all(this.lists(name).map((list) => redis.llen(list))),
    );
    return { name, length: lengths.reduce((sum, length) => sum + length, 0) };
  }
}
