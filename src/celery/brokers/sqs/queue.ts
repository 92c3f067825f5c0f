import { randomUUID } from 'node:crypto';
import type { Message as Delivery } from '@aws-sdk/client-sqs';
import { BackendError, ForbiddenError, ignoreForbidden } from '../../../common/errors.js';
import type { TransportOptions } from '../../settings.js';
import type { Client, Request } from './client.js';
import { NoSuchQueue, QueueExists, tooLarge } from './errors.js';
import { isFifo, predefinedQueues, visibilityTimeoutOf } from './names.js';

const RETENTION_SECONDS = 8 * 86_400;
/** These would move outcomes away, drop them early or hold them back. */
const HARMFUL = ['RedrivePolicy', 'MessageRetentionPeriod', 'DelaySeconds'];
/** SQS refuses these on a standard queue. */
const FIFO_ONLY = ['FifoQueue', 'ContentBasedDeduplication', 'DeduplicationScope', 'FifoThroughputLimit'];

/** The attributes for a queue of the bridge's own, and whether a worker would make it with others. */
export function creationOf(
  name: string,
  transport: TransportOptions,
): { attributes: Record<string, string>; differs: boolean } {
  const given = Object.entries(transport['sqs-creation-attributes'] ?? {});
  const unfit = isFifo(name) ? HARMFUL : [...HARMFUL, ...FIFO_ONLY];
  const kept = given.filter(([key]) => !unfit.includes(key));
  const attributes = {
    ...Object.fromEntries(kept.map(([key, value]) => [key, String(value)])),
    MessageRetentionPeriod: String(RETENTION_SECONDS),
    VisibilityTimeout: String(visibilityTimeoutOf(transport)),
    ...(isFifo(name) && { FifoQueue: 'true' }),
  };
  return { attributes, differs: kept.length < given.length };
}

const MAX_BYTES = 1_048_576;
const BATCH = 10;
/** After this, a message that was received and not deleted is offered again. */
const HIDDEN_SECONDS = 5;
const RECHECK_MS = 60_000;
/** How long SQS may take to list a new queue. */
const UNLISTED_MS = 60_000;

export interface Attributes {
  length: number;
  visibilityTimeout: number;
  createdAt: number;
  /** It moves a message that is received too often to a dead-letter queue. */
  redrives: boolean;
}

/** One queue, by its name on SQS. */
export class Queue {
  private readonly predefined: string | undefined;
  private found: Promise<string> | undefined;
  private createdAt = 0;
  private reserved: { at: number; done: Promise<unknown> } | undefined;

  constructor(
    readonly name: string,
    private readonly client: Client,
    private readonly transport: TransportOptions,
  ) {
    this.predefined = predefinedQueues(transport).get(name)?.url;
  }

  async send(MessageBody: string, id: string = randomUUID()): Promise<void> {
    if (Buffer.byteLength(MessageBody) > MAX_BYTES) throw tooLarge(MAX_BYTES);
    const fifo = isFifo(this.name) && { MessageGroupId: 'default', MessageDeduplicationId: id };
    await this.run((QueueUrl, { sdk, client, options, markSent: leaving }) => {
      const command = new sdk.SendMessageCommand({ QueueUrl, MessageBody, ...fifo });
      // The last step before the network, when the request has been signed.
      command.middlewareStack.add((next) => (args) => (leaving(), next(args)), { step: 'deserialize' });
      return client.send(command, options);
    });
  }

  async receive(WaitTimeSeconds: number, VisibilityTimeout = HIDDEN_SECONDS): Promise<Delivery[]> {
    const input = { WaitTimeSeconds, MaxNumberOfMessages: BATCH, VisibilityTimeout };
    const { Messages = [] } = await this.run(
      (QueueUrl, { sdk, client, options }) =>
        client.send(new sdk.ReceiveMessageCommand({ QueueUrl, ...input }), options),
      WaitTimeSeconds * 1000,
    );
    return Messages;
  }

  async delete(deliveries: Delivery[]): Promise<void> {
    if (deliveries.length === 0) return;
    const Entries = deliveries.map(({ ReceiptHandle }, index) => ({ Id: String(index), ReceiptHandle }));
    await this.run((QueueUrl, { sdk, client, options }) =>
      client.send(new sdk.DeleteMessageBatchCommand({ QueueUrl, Entries }), options),
    );
  }

  async attributes(): Promise<Attributes> {
    const { Attributes: found } = await this.run((QueueUrl, { sdk, client, options }) =>
      client.send(
        new sdk.GetQueueAttributesCommand({
          QueueUrl,
          AttributeNames: [
            'ApproximateNumberOfMessages',
            'VisibilityTimeout',
            'CreatedTimestamp',
            'RedrivePolicy',
          ],
        }),
        options,
      ),
    );
    return {
      length: Number(found?.ApproximateNumberOfMessages),
      visibilityTimeout: Number(found?.VisibilityTimeout),
      createdAt: Number(found?.CreatedTimestamp) * 1000,
      redrives: Boolean(found?.RedrivePolicy),
    };
  }

  /** Makes sure that it exists, and makes it unless it is predefined. */
  async ensureExists(): Promise<void> {
    if (Date.now() - (this.reserved?.at ?? 0) > RECHECK_MS) {
      const done = this.predefined ? this.attributes().catch(ignoreForbidden) : this.ensure();
      this.reserved = { at: Date.now(), done };
      done.catch(() => (this.reserved = undefined));
    }
    await this.reserved?.done;
  }

  private async ensure(): Promise<void> {
    const { attributes, differs } = creationOf(this.name, this.transport);
    try {
      this.createdAt = (await this.attributes()).createdAt;
    } catch (error) {
      if (error instanceof NoSuchQueue) await this.create(attributes);
      // Its attributes may be closed to us, but its URL is needed.
      else if (error instanceof ForbiddenError) await this.url();
      else throw error;
    }
    // A worker that does not find a new queue listed makes it too, and fails unless their attributes agree.
    if (differs && Date.now() - this.createdAt < UNLISTED_MS && !(await this.isListed()))
      throw new BackendError(
        `The queue "${this.name}" is new, and workers may not find it yet. Try again in a minute.`,
      );
  }

  private async create(Attributes: Record<string, string>): Promise<void> {
    const input = { QueueName: this.name, Attributes, tags: this.transport.queue_tags ?? undefined };
    try {
      const { QueueUrl } = await this.client.run(this.name, ({ sdk, client, options }) =>
        client.send(new sdk.CreateQueueCommand(input), options),
      );
      [this.found, this.createdAt] = [Promise.resolve(QueueUrl!), Date.now()];
    } catch (error) {
      // A worker was first.
      if (!(error instanceof QueueExists)) throw error;
    }
  }

  private async isListed(): Promise<boolean> {
    const listed = await this.client
      .run(this.name, ({ sdk, client, options }) =>
        client.send(new sdk.ListQueuesCommand({ QueueNamePrefix: this.name }), options),
      )
      .catch(ignoreForbidden);
    return listed?.QueueUrls?.some((url) => url.endsWith(`/${this.name}`)) ?? false;
  }

  private async url(): Promise<string> {
    if (this.predefined) return this.predefined;
    this.found ??= this.client
      .run(this.name, ({ sdk, client, options }) =>
        client.send(new sdk.GetQueueUrlCommand({ QueueName: this.name }), options),
      )
      .then(({ QueueUrl }) => QueueUrl!);
    return this.found.catch((error: unknown) => {
      this.found = undefined;
      throw error;
    });
  }

  private async run<T>(work: (url: string, request: Request) => Promise<T>, waitMs?: number): Promise<T> {
    const url = await this.url();
    try {
      return await this.client.run(this.name, (request) => work(url, request), waitMs);
    } catch (error) {
      if (error instanceof NoSuchQueue) [this.found, this.reserved] = [undefined, undefined];
      throw error;
    }
  }
}
