import { BackendError, ignoreForbidden } from '../../../common/errors.js';
import type { Message } from '../../messages/message.js';
import type { Route } from '../../messages/routing.js';
import type { CelerySettings, TransportOptions } from '../../settings.js';
import { ControlReplies, type Broker, type QueueStats, type MessageHandler } from '../broker.js';
import { foreignMessageTest } from '../foreign.js';
import { accountFor } from './account.js';
import { encodeBody, decodeBody } from './body.js';
import { nameProblem, NO_QUEUE } from './checks.js';
import { Client } from './client.js';
import { ignoreNoSuchQueue } from './errors.js';
import { predefinedQueues, queueOf, sqsName } from './names.js';
import { Queue } from './queue.js';
import { SqsConsumer } from './consumer.js';

/** Amazon SQS, as kombu uses it. The bridge makes only its own queues, so that a mistyped name is an error. */
export class SqsBroker implements Broker {
  readonly polled = true;
  readonly uncancellable =
    'Amazon SQS cannot cancel a job: it can neither take back a message nor reach a worker.';
  private readonly options: TransportOptions;
  private readonly clients = new Map<string, Client>();
  private readonly queues = new Map<string, Queue>();
  private readonly readers = new Map<string, SqsConsumer>();

  constructor(
    private readonly url: string,
    private readonly settings: CelerySettings,
  ) {
    this.options = settings.broker_transport_options ?? {};
    for (const name of ['', ...predefinedQueues(this.options).keys()]) accountFor(url, this.options, name);
  }

  async publish(message: Message, route: Route): Promise<void> {
    const queue = queueOf(route);
    if (queue === undefined) throw new BackendError(`The job ${NO_QUEUE}`);
    await this.queue(queue).send(encodeBody(message, queue, this.options), message.correlationId);
  }

  async queueStats(route: Route): Promise<QueueStats | undefined> {
    const name = queueOf(route);
    if (name === undefined || nameProblem(name, this.options)) return undefined;
    const found = await this.queue(name).attributes().catch(ignoreNoSuchQueue);
    return found && { name, length: found.length };
  }

  ask(): Promise<ControlReplies> {
    return Promise.resolve(Object.assign(new ControlReplies(), { unasked: true }));
  }

  async consume(name: string, take: MessageHandler): Promise<void> {
    const reader =
      this.readers.get(name) ?? new SqsConsumer(this.queue(name), foreignMessageTest(name, this.settings));
    this.readers.set(name, reader);
    await reader.read(take);
  }

  async reserve(name: string): Promise<void> {
    await this.queue(name).ensureExists();
  }

  async holdsForeign(name: string): Promise<boolean> {
    const [queue, isForeign] = [this.queue(name), foreignMessageTest(name, this.settings)];
    if (!(await queue.attributes().catch(ignoreNoSuchQueue))?.length) return false;
    return (await queue.receive(1, 0)).some(({ Body }) => isForeign(decodeBody(Body)));
  }

  /** To be told that a queue is missing, or is not ours, shows that SQS is there and knows the credentials. */
  async ping(): Promise<void> {
    const [name = sqsName(this.settings.task_default_queue ?? 'celery', this.options)] = predefinedQueues(
      this.options,
    ).keys();
    await this.named(name).attributes().catch(ignoreNoSuchQueue).catch(ignoreForbidden);
  }

  async close(): Promise<void> {
    await Promise.all([...this.clients.values()].map((client) => client.close()));
  }

  /** By Celery's name for it. */
  queue(name: string): Queue {
    const problem = nameProblem(name, this.options);
    if (problem) throw new BackendError(problem);
    return this.named(sqsName(name, this.options));
  }

  private named(name: string): Queue {
    const known = this.queues.get(name);
    if (known) return known;
    const account = accountFor(this.url, this.options, name);
    const key = JSON.stringify(account);
    const client = this.clients.get(key) ?? new Client(account);
    const queue = new Queue(name, client, this.options);
    this.clients.set(key, client);
    this.queues.set(name, queue);
    return queue;
  }
}
