import { getOrCreate } from '../../../common/cache.js';
import { BackendError, ignoreForbidden } from '../../../common/errors.js';
import type { Message } from '../../messages/message.js';
import type { Route } from '../../messages/routing.js';
import type { CelerySettings, TransportOptions } from '../../settings.js';
import type { Broker, QueueStats } from '../broker.js';
import { ForeignMessages } from '../foreign.js';
import { accountFor } from './account.js';
import { wrapForSqs } from '../envelope.js';
import { nameProblem, NO_QUEUE } from './checks.js';
import { Client } from './client.js';
import { ignoreNoSuchQueue } from './errors.js';
import { predefinedQueues, queueOf, sqsName } from './names.js';
import { Queue } from './queue.js';
import { SqsConsumer } from './consumer.js';

/** Amazon SQS, as kombu uses it. The bridge creates only its own queues, so that a mistyped name is an error. */
export class SqsBroker implements Broker {
  readonly polled = true;
  readonly uncancellable =
    'Amazon SQS cannot cancel a job: it can neither remove a message nor send a command to a worker.';
  private readonly options: TransportOptions;
  private readonly clients = new Map<string, Client>();
  private readonly queues = new Map<string, Queue>();
  private readonly consumers = new Map<string, SqsConsumer>();

  constructor(
    private readonly url: string,
    private readonly settings: CelerySettings,
  ) {
    this.options = settings.broker_transport_options ?? {};
    // Throws now for a malformed URL or credentials.
    for (const name of ['', ...predefinedQueues(this.options).keys()]) accountFor(url, this.options, name);
  }

  async publish(message: Message, route: Route): Promise<void> {
    const queue = queueOf(route);
    if (queue === undefined) throw new BackendError(`The job ${NO_QUEUE}`);
    await this.queue(queue).send(wrapForSqs(message, queue, this.options), message.correlationId);
  }

  async queueStats(route: Route): Promise<QueueStats | undefined> {
    const name = queueOf(route);
    if (name === undefined || nameProblem(name, this.options)) return undefined;
    const found = await this.queue(name).attributes().catch(ignoreNoSuchQueue);
    return found && { name, length: found.length };
  }

  consumer(name: string): SqsConsumer {
    const create = () => new SqsConsumer(this.queue(name), new ForeignMessages(name, this.settings));
    return getOrCreate(this.consumers, name, create);
  }

  /** A "no such queue" or "access denied" response also shows that SQS is reachable and knows the credentials. */
  async ping(): Promise<void> {
    const [predefined] = predefinedQueues(this.options).keys();
    const name = predefined ?? sqsName(this.settings.task_default_queue ?? 'celery', this.options);
    await this.queueBySqsName(name).attributes().catch(ignoreNoSuchQueue).catch(ignoreForbidden);
  }

  async close(): Promise<void> {
    await Promise.all([...this.clients.values()].map((client) => client.close()));
  }

  /** The queue that Celery calls `name`. */
  queue(name: string): Queue {
    const problem = nameProblem(name, this.options);
    if (problem) throw new BackendError(problem);
    return this.queueBySqsName(sqsName(name, this.options));
  }

  private queueBySqsName(name: string): Queue {
    return getOrCreate(this.queues, name, () => {
      const account = accountFor(this.url, this.options, name);
      const client = getOrCreate(this.clients, JSON.stringify(account), () => new Client(account));
      return new Queue(name, client, this.options);
    });
  }
}
