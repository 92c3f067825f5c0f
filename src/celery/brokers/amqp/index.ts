import { randomUUID } from 'node:crypto';
import { getOrCreate } from '../../../common/cache.js';
import { LazyConnection } from '../../../common/connection/lazy-connection.js';
import { BackendError, ForbiddenError } from '../../../common/errors.js';
import { log } from '../../../common/log.js';
import { logAndIgnore, withTimeout } from '../../../common/time.js';
import { eventExchange } from '../../messages/control.js';
import type { Message } from '../../messages/message.js';
import { unroutableProblem, type Route } from '../../messages/routing.js';
import type { CelerySettings } from '../../settings.js';
import type { Broker, MessageHandler, QueueStats, RemoteControl } from '../broker.js';
import { ForeignMessages } from '../foreign.js';
import { Connector } from './connector.js';
import { AmqpConsumer } from './consumer.js';
import { DelayedDelivery } from './delay.js';
import { CLASSIC, REPLICATED } from './durable-queue.js';
import { AmqpEvents } from './events.js';
import { AmqpPidbox } from './pidbox.js';
import { Publisher, type PublishResult } from './publisher.js';
import type { Session } from './session.js';
import { parseAmqpUrls } from './url.js';

/** How long `consumeReplies` waits for the classic queue, whose node may be down. */
const CLASSIC_QUEUE_TIMEOUT_MS = 1000;

function undeliverableProblem(result: PublishResult, route: Route): string {
  const { exchange, routingKey } = route;
  if (result === 'no exchange')
    return `Start a worker that declares the exchange, or correct its name. The exchange "${exchange}" does not exist on RabbitMQ.`;
  if (exchange) return unroutableProblem(route);
  return `Start a worker that consumes the queue (celery worker -Q ${routingKey}), or correct its name. The queue "${routingKey}" does not exist on RabbitMQ.`;
}

/**
 * During a resource alarm RabbitMQ stops reading from a connection that publishes. Queue stats and consuming must
 * go on then, so they use a second connection.
 */
class AmqpBroker implements Broker {
  readonly control: RemoteControl = {
    broadcast: async (...command) => (await this.publishing.get()).pidbox.broadcast(...command),
  };
  readonly events: AmqpEvents;
  private readonly publishing: LazyConnection<{ session: Session; publisher: Publisher; pidbox: AmqpPidbox }>;
  private readonly reading: LazyConnection<Session>;
  private readonly consumers = new Map<string, AmqpConsumer>();
  private readonly replyQueues = new Map<string, string>();
  private readonly delay = new DelayedDelivery(this.control);

  constructor(
    private readonly connector: Connector,
    private readonly settings: CelerySettings,
  ) {
    const open = async (onLost: () => void): Promise<Session> =>
      Object.assign(await connector.connectToAny(), { onLost });
    this.reading = new LazyConnection(connector.name, { open, close: (session) => session.close() });
    this.events = new AmqpEvents(this.reading, eventExchange(settings));
    this.publishing = new LazyConnection(connector.name, {
      async open(onLost: () => void) {
        const session = await open(onLost);
        const publisher = new Publisher(session);
        return { session, publisher, pidbox: new AmqpPidbox(session, publisher, settings) };
      },
      close: ({ session }) => session.close(),
    });
  }

  async publish(message: Message, route: Route): Promise<void> {
    const { eta } = message.headers;
    const delayed = typeof eta === 'string' ? await this.delayedRoute(route, Date.parse(eta)) : undefined;
    const onRefused = (error: unknown): void => {
      // Only a definite refusal falls back to the direct route, so that the job is never published twice.
      if (!(error instanceof ForbiddenError) || error.uncertain) throw error;
      this.delay.warnRefused(route.queue ?? route.routingKey, error);
    };
    if (delayed && (await this.publishTo(message, delayed).catch(onRefused)) === 'queued') return;
    const result = await this.publishTo(message, route);
    if (result !== 'queued') throw new BackendError(undeliverableProblem(result, route));
  }

  async supportsDelay(route: Route, seconds: number): Promise<boolean> {
    return (await this.delayedRoute(route, Date.now() + seconds * 1000)) !== undefined;
  }

  async queueStats({ queue: name }: Route): Promise<QueueStats | undefined> {
    if (!name) return undefined;
    const session = await this.reading.get();
    const queue = await session.run(() => session.probe((channel) => channel.checkQueue(name)));
    return queue && { name, length: queue.messageCount, consumers: queue.consumerCount };
  }

  consumer(queue: string, types = REPLICATED): AmqpConsumer {
    const create = () =>
      new AmqpConsumer(this.reading, queue, types, new ForeignMessages(queue, this.settings));
    return getOrCreate(this.consumers, queue, create);
  }

  /**
   * Earlier releases declare `queue` as a classic queue, and fail if it has another type. So the quorum queue has a
   * name of its own, and the classic queue is consumed too while its node is up.
   */
  async consumeReplies(queue: string, onMessage: MessageHandler, maxBytes: number): Promise<string> {
    const chosen = this.replyQueues.get(queue);
    if (chosen) {
      await this.consumer(chosen).consume(onMessage, maxBytes);
      return chosen;
    }

    const [classic, quorum] = [this.consumer(queue, CLASSIC), `${queue}.quorum`];
    const backlog = withTimeout(
      CLASSIC_QUEUE_TIMEOUT_MS,
      classic.consume(onMessage, maxBytes).catch(logAndIgnore),
    );
    try {
      await this.consumer(quorum).consume(onMessage, maxBytes);
    } catch (error) {
      if (!(error instanceof ForbiddenError)) throw error;
      await classic.consume(onMessage, maxBytes);
      await this.consumer(quorum).close();
      if (!this.replyQueues.has(queue))
        log.warn(
          `Results wait in a classic queue, which is unavailable while its node is down. ${error.message}`,
        );
      this.replyQueues.set(queue, queue);
      return queue;
    }
    await backlog;
    this.replyQueues.set(queue, quorum);
    return quorum;
  }

  async ping(): Promise<void> {
    const { session } = await this.publishing.get();
    await session.run(() => session.probe(() => Promise.resolve()));
  }

  async close(): Promise<void> {
    await Promise.all([...this.consumers.values()].map((consumer) => consumer.close()));
    const closing = [this.publishing.close(), this.reading.close()];
    this.connector.stop();
    await Promise.all(closing);
  }

  private async delayedRoute(route: Route, eta: number): Promise<Route | undefined> {
    return this.delay.delayedRoute((await this.publishing.get()).session, route, eta);
  }

  private async publishTo(message: Message, { exchange, routingKey }: Route): Promise<PublishResult> {
    const { publisher } = await this.publishing.get();
    const correlationId = message.correlationId ?? randomUUID();
    return publisher.publish(exchange, { routingKey, persistent: true, ...message, correlationId });
  }
}

/** Connects when first used. @throws McpCeleryError for a URL or TLS setting that cannot be used. */
export function amqpBroker(url: string, settings: CelerySettings): Broker {
  return new AmqpBroker(new Connector(parseAmqpUrls(url, settings.broker_use_ssl)), settings);
}
