import { randomUUID } from 'node:crypto';
import { LazyConnection } from '../../../common/connection/lazy-connection.js';
import { BackendError, ForbiddenError } from '../../../common/errors.js';
import type { JsonObject } from '../../../common/json.js';
import { log } from '../../../common/log.js';
import { logAndIgnore, withTimeout } from '../../../common/time.js';
import { eventExchange } from '../../messages/control.js';
import type { Message } from '../../messages/message.js';
import type { Route } from '../../messages/routing.js';
import type { CelerySettings } from '../../settings.js';
import type {
  ControlReplies,
  BroadcastOptions,
  Broker,
  EventHandler,
  QueueStats,
  MessageHandler,
} from '../broker.js';
import { foreignMessageTest } from '../foreign.js';
import { Consumer } from './consumer.js';
import { DelayedDelivery } from './delay.js';
import { Connector } from './connector.js';
import { AmqpEvents } from './events.js';
import { CLASSIC, ensureQueue, REPLICATED, type QueueTypes } from './durable-queue.js';
import { AmqpPidbox } from './pidbox.js';
import { Publisher, type PublishResult } from './publisher.js';
import type { Session } from './session.js';
import { parseAmqpUrls } from './url.js';

const FORMER_QUEUE_MS = 1000;

interface Sender {
  session: Session;
  publisher: Publisher;
  pidbox: AmqpPidbox;
}

function undeliverable(outcome: PublishResult, { exchange, routingKey }: Route): string {
  if (outcome === 'no exchange')
    return `The exchange "${exchange}" does not exist on RabbitMQ. Start a worker that declares it, or correct its name.`;
  if (exchange)
    return `No queue is bound to the exchange "${exchange}" for the routing key "${routingKey}". Start a worker that declares it.`;
  return `The queue "${routingKey}" does not exist on RabbitMQ. Start a worker that consumes it (celery worker -Q ${routingKey}), or correct its name.`;
}

/**
 * During an alarm RabbitMQ stops reading from a connection that publishes. Looking at queues and taking
 * results must go on then, so they have a second one.
 */
class AmqpBroker implements Broker {
  private readonly sending: LazyConnection<Sender>;
  private readonly reading: LazyConnection<Session>;
  private readonly events: AmqpEvents;
  private readonly consumers = new Map<string, Consumer>();
  private readonly replyQueues = new Map<string, string>();
  private readonly delay = new DelayedDelivery(this);

  constructor(
    private readonly dialer: Connector,
    private readonly settings: CelerySettings,
  ) {
    const open = async (onLost: () => void): Promise<Session> =>
      Object.assign(await dialer.connectToAny(), { onLost });
    this.reading = new LazyConnection(dialer.name, { open, close: (session) => session.close() });
    this.events = new AmqpEvents(this.reading, eventExchange(settings));
    this.sending = new LazyConnection<Sender>(dialer.name, {
      async open(onLost) {
        const session = await open(onLost);
        const publisher = new Publisher(session);
        return { session, publisher, pidbox: new AmqpPidbox(session, publisher, settings) };
      },
      close: ({ session }) => session.close(),
    });
  }

  async publish(message: Message, route: Route): Promise<void> {
    const { eta } = message.headers;
    const detour = typeof eta === 'string' ? await this.detour(route, Date.parse(eta)) : undefined;
    const refused = (error: unknown): void => {
      // Only a definite refusal lets the job take the plain way, so it is never sent twice.
      if (!(error instanceof ForbiddenError) || error.uncertain) throw error;
      this.delay.warnRefused(route.queue ?? route.routingKey, error);
    };
    if (detour && (await this.send(message, detour).catch(refused)) === 'queued') return;
    const outcome = await this.send(message, route);
    if (outcome !== 'queued') throw new BackendError(undeliverable(outcome, route));
  }

  async supportsDelay(route: Route, seconds: number): Promise<boolean> {
    return (await this.detour(route, Date.now() + seconds * 1000)) !== undefined;
  }

  async queueStats({ queue: name }: Route): Promise<QueueStats | undefined> {
    if (!name) return undefined;
    const session = await this.reading.get();
    const queue = await session.run(() => session.probe((channel) => channel.checkQueue(name)));
    return queue && { name, length: queue.messageCount, consumers: queue.consumerCount };
  }

  async ask(method: string, args: JsonObject, options: BroadcastOptions): Promise<ControlReplies> {
    return (await this.sending.get()).pidbox.ask(method, args, options);
  }

  consume(name: string, take: MessageHandler): Promise<void> {
    return this.consumer(name, take, REPLICATED).start();
  }

  /**
   * Earlier releases declare a classic queue under `name`, and fail if they find another kind. So the replicated
   * queue has a name of its own, and theirs is read as well for as long as its node is up.
   */
  async consumeReplies(name: string, take: MessageHandler): Promise<string> {
    const former = this.consumer(name, take, CLASSIC);
    const chosen = this.replyQueues.get(name);
    if (chosen) return this.consume(chosen, take).then(() => chosen);

    const replicated = `${name}.quorum`;
    const backlog = withTimeout(FORMER_QUEUE_MS, former.start().catch(logAndIgnore));
    try {
      await this.consume(replicated, take);
    } catch (error) {
      if (!(error instanceof ForbiddenError)) throw error;
      await former.start();
      await this.consumers.get(replicated)?.close();
      if (!this.replyQueues.has(name))
        log.warn(
          `Results wait in a classic queue, which is out of reach while its node is down. ${error.message}`,
        );
      this.replyQueues.set(name, name);
      return name;
    }
    await backlog;
    this.replyQueues.set(name, replicated);
    return replicated;
  }

  async reserve(name: string): Promise<void> {
    const session = await this.reading.get();
    await session.run(() => ensureQueue(session, name, REPLICATED));
  }

  /** The message goes back as the channel closes. */
  async holdsForeign(name: string): Promise<boolean> {
    const session = await this.reading.get();
    const first = await session.run(() => session.probe((channel) => channel.get(name)));
    return first ? foreignMessageTest(name, this.settings)(first.properties) : false;
  }

  listen(hear: EventHandler | undefined): Promise<void> {
    return this.events.listen(hear);
  }

  async ping(): Promise<void> {
    const { session } = await this.sending.get();
    await session.run(() => session.probe(() => Promise.resolve()));
  }

  async close(): Promise<void> {
    await Promise.all([...this.consumers.values()].map((consumer) => consumer.close()));
    const closing = [this.sending.close(), this.reading.close()];
    this.dialer.stop();
    await Promise.all(closing);
  }

  private async detour(route: Route, eta: number): Promise<Route | undefined> {
    return this.delay.delayedRoute((await this.sending.get()).session, route, eta);
  }

  private async send(message: Message, { exchange, routingKey }: Route): Promise<PublishResult> {
    const { publisher } = await this.sending.get();
    const correlationId = message.correlationId ?? randomUUID();
    return publisher.send(exchange, { ...message, correlationId, routingKey, persistent: true });
  }

  private consumer(name: string, take: MessageHandler, kinds: QueueTypes): Consumer {
    const consumer =
      this.consumers.get(name) ??
      new Consumer(this.reading, name, kinds, take, foreignMessageTest(name, this.settings));
    this.consumers.set(name, consumer);
    return consumer;
  }
}

/** Connects when first used. @throws McpCeleryError for a URL or TLS setting that cannot be used. */
export function amqpBroker(url: string, settings: CelerySettings): Broker {
  return new AmqpBroker(new Connector(parseAmqpUrls(url, settings.broker_use_ssl)), settings);
}
