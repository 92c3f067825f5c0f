import { BackendError } from '../../../common/errors.js';
import type { JsonObject } from '../../../common/json.js';
import { RedisConnection, script } from '../../../redis/connection.js';
import type { RedisAddress } from '../../../redis/url.js';
import { eventExchange } from '../../messages/control.js';
import type { Message } from '../../messages/message.js';
import type { Route } from '../../messages/routing.js';
import type { CelerySettings } from '../../settings.js';
import type {
  ControlReplies,
  BroadcastOptions,
  Broker,
  SearchDepth,
  SearchResult,
  EventHandler,
  QueueStats,
  Removal,
  MessageHandler,
} from '../broker.js';
import { wrap } from '../envelope.js';
import { RedisEvents } from './events.js';
import { RedisConsumer } from './consumer.js';
import { RedisPidbox } from './pidbox.js';
import { RedisQueues } from './queues.js';
import { RedisSearch } from './search.js';

const SENT_MS = 2 * 3_600_000;
const PUSH_ONCE = `
if redis.call('EXISTS', KEYS[2]) == 1 then return end
redis.call('LPUSH', KEYS[1], ARGV[1])
redis.call('SET', KEYS[2], '', 'PX', ARGV[2])`;

/** The bridge's own queues are polled, since a blocking pop would lose its message in a crash. */
export class RedisBroker implements Broker {
  readonly polled = true;
  private readonly link: RedisConnection;
  private readonly queues: RedisQueues;
  private readonly pidbox: RedisPidbox;
  private readonly searcher: RedisSearch;
  private readonly events: RedisEvents;
  private readonly ownQueues = new Map<string, RedisConsumer>();

  constructor(
    address: RedisAddress,
    private readonly settings: CelerySettings,
  ) {
    this.link = new RedisConnection('broker', address);
    this.queues = new RedisQueues(this.link, settings.broker_transport_options ?? {}, address);
    this.searcher = new RedisSearch(this.link, this.queues);
    this.pidbox = new RedisPidbox(this.link, this.queues, settings);
    this.events = new RedisEvents(address, this.queues.channels(eventExchange(settings)));
  }

  async publish(message: Message, route: Route): Promise<void> {
    const list = await this.listFor(route);
    await this.link.runDurably((redis) => redis.lpush(list, wrap(message, route.exchange, route.routingKey)));
  }

  async publishOnce(message: Message, route: Route): Promise<void> {
    const keys = [await this.listFor(route), `${this.queues.prefix}mcp-celery:sent:${message.correlationId}`];
    const args = [wrap(message, route.exchange, route.routingKey), SENT_MS];
    await this.link.runDurably(script(PUSH_ONCE, keys, args));
  }

  remove(token: string, route: Route, depth: SearchDepth): Promise<Removal> {
    return this.searcher.remove(token, route, depth);
  }

  queueStats(route: Route): Promise<QueueStats | undefined> {
    return this.queues.stats(route);
  }

  search(route: Route, tokens: string[], depth: SearchDepth): Promise<SearchResult> {
    return this.searcher.find(route, tokens, depth);
  }

  ask(method: string, args: JsonObject, options: BroadcastOptions): Promise<ControlReplies> {
    return this.pidbox.ask(method, args, options);
  }

  consume(name: string, take: MessageHandler): Promise<void> {
    return this.own(name).drain(take);
  }

  reserve(name: string): Promise<void> {
    return this.own(name).reserve();
  }

  holdsForeign(name: string): Promise<boolean> {
    return this.own(name).holdsForeign();
  }

  listen(hear: EventHandler | undefined): Promise<void> {
    return this.events.listen(hear);
  }

  async ping(): Promise<void> {
    await this.link.run((redis) => redis.ping());
  }

  async close(): Promise<void> {
    await Promise.all([this.pidbox.close(), this.listen(undefined)]);
    await this.link.close();
  }

  private async listFor(route: Route): Promise<string> {
    const list = await this.queues.listFor(route);
    if (list !== undefined) return list;
    throw new BackendError(
      `No queue is bound to the exchange "${route.exchange}" for the routing key "${route.routingKey}". Start a worker that declares it.`,
    );
  }

  private own(name: string): RedisConsumer {
    const queue =
      this.ownQueues.get(name) ?? new RedisConsumer(this.link, name, this.queues.lists(name), this.settings);
    this.ownQueues.set(name, queue);
    return queue;
  }
}
