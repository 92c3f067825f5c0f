import { getOrCreate } from '../../../common/cache.js';
import { BackendError } from '../../../common/errors.js';
import { RedisConnection, script } from '../../../redis/connection.js';
import type { RedisAddress } from '../../../redis/url.js';
import { eventExchange } from '../../messages/control.js';
import type { Message } from '../../messages/message.js';
import { unroutableProblem, type Route } from '../../messages/routing.js';
import type { CelerySettings } from '../../settings.js';
import type { Broker, QueueStats } from '../broker.js';
import { wrap } from '../envelope.js';
import { RedisConsumer } from './consumer.js';
import { RedisEvents } from './events.js';
import { RedisPidbox } from './pidbox.js';
import { RedisQueues } from './queues.js';
import { RedisSearch } from './search.js';

/** How long `publishOnce` remembers a job. */
const PUBLISHED_TTL_MS = 2 * 3_600_000;
const PUSH_ONCE = `
if redis.call('EXISTS', KEYS[2]) == 1 then return end
redis.call('LPUSH', KEYS[1], ARGV[1])
redis.call('SET', KEYS[2], '', 'PX', ARGV[2])`;

/** The bridge's own queues are polled, since a blocking pop would lose its message in a crash. */
export class RedisBroker implements Broker {
  readonly polled = true;
  readonly control: RedisPidbox;
  readonly events: RedisEvents;
  readonly search: RedisSearch;
  private readonly connection: RedisConnection;
  private readonly queues: RedisQueues;
  private readonly consumers = new Map<string, RedisConsumer>();

  constructor(
    address: RedisAddress,
    private readonly settings: CelerySettings,
  ) {
    this.connection = new RedisConnection('broker', address);
    this.queues = new RedisQueues(this.connection, settings.broker_transport_options ?? {}, address);
    this.control = new RedisPidbox(this.connection, this.queues, settings);
    this.events = new RedisEvents(address, this.queues.channels(eventExchange(settings)));
    this.search = new RedisSearch(this.connection, this.queues);
  }

  async publish(message: Message, route: Route): Promise<void> {
    const list = await this.listFor(route);
    const text = wrap(message, route.exchange, route.routingKey);
    await this.connection.runDurably((redis) => redis.lpush(list, text));
  }

  async publishOnce(message: Message, route: Route): Promise<void> {
    const keys = [await this.listFor(route), `${this.queues.prefix}mcp-celery:sent:${message.correlationId}`];
    const args = [wrap(message, route.exchange, route.routingKey), PUBLISHED_TTL_MS];
    await this.connection.runDurably(script(PUSH_ONCE, keys, args));
  }

  queueStats(route: Route): Promise<QueueStats | undefined> {
    return this.queues.stats(route);
  }

  consumer(queue: string): RedisConsumer {
    const create = () => new RedisConsumer(this.connection, queue, this.queues.lists(queue), this.settings);
    return getOrCreate(this.consumers, queue, create);
  }

  async ping(): Promise<void> {
    await this.connection.run((redis) => redis.ping());
  }

  async close(): Promise<void> {
    await Promise.all([this.control.close(), this.events.unsubscribe()]);
    await this.connection.close();
  }

  private async listFor(route: Route): Promise<string> {
    const queue = await this.queues.queueFor(route);
    if (queue === undefined) throw new BackendError(unroutableProblem(route));
    return this.queues.list(queue, route.priority);
  }
}
