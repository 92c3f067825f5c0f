import { randomUUID } from 'node:crypto';
import type { Message as Delivery } from '@aws-sdk/client-sqs';
import { CachedPromise } from '../../../common/cache.js';
import { BackendError, ForbiddenError, ignoreForbidden } from '../../../common/errors.js';
import type { TransportOptions } from '../../settings.js';
import type { BuildCommand, Client, Input, Output } from './client.js';
import { NoSuchQueue, QueueExists, tooLarge } from './errors.js';
import { isFifo, predefinedQueues, visibilityTimeoutOf } from './names.js';

const RETENTION_SECONDS = 8 * 86_400;
/** These would dead-letter outcomes, drop them early or delay them. */
const HARMFUL_ATTRIBUTES = ['RedrivePolicy', 'MessageRetentionPeriod', 'DelaySeconds'];
/** SQS refuses these on a standard queue. */
const FIFO_ATTRIBUTES = [
  'FifoQueue',
  'ContentBasedDeduplication',
  'DeduplicationScope',
  'FifoThroughputLimit',
];

/**
 * The attributes for one of the bridge's own queues. `differs`: a worker would create the queue with other
 * attributes.
 */
function creationAttributes(
  name: string,
  transport: TransportOptions,
): { attributes: Record<string, string>; differs: boolean } {
  const given = Object.entries(transport['sqs-creation-attributes'] ?? {});
  const excluded = isFifo(name) ? HARMFUL_ATTRIBUTES : [...HARMFUL_ATTRIBUTES, ...FIFO_ATTRIBUTES];
  const kept = given.filter(([key]) => !excluded.includes(key));
  const attributes = {
    ...Object.fromEntries(kept.map(([key, value]) => [key, String(value)])),
    MessageRetentionPeriod: String(RETENTION_SECONDS),
    VisibilityTimeout: String(visibilityTimeoutOf(transport)),
    ...(isFifo(name) && { FifoQueue: 'true' }),
  };
  return { attributes, differs: kept.length < given.length };
}

const MAX_BYTES = 1_048_576;
const BATCH_SIZE = 10;
const ATTRIBUTES = [
  'ApproximateNumberOfMessages',
  'VisibilityTimeout',
  'CreatedTimestamp',
  'RedrivePolicy',
] as const;
/** The visibility timeout of a message that the bridge has received. */
const REDELIVER_AFTER_SECONDS = 5;
const EXISTENCE_TTL_MS = 60_000;
/** How long SQS may take to list a new queue. */
const LISTING_DELAY_MS = 60_000;

export interface Attributes {
  length: number;
  visibilityTimeout: number;
  createdAt: number;
  /** The queue moves a message that is received too often to a dead-letter queue. */
  redrives: boolean;
}

/** One queue, by its name on SQS. */
export class Queue {
  private readonly predefinedUrl: string | undefined;
  private resolvedUrl: Promise<string> | undefined;
  private createdAt = 0;
  private readonly checked = new CachedPromise<unknown>(
    () => (this.predefinedUrl ? this.attributes().catch(ignoreForbidden) : this.createIfMissing()),
    EXISTENCE_TTL_MS,
  );

  constructor(
    readonly name: string,
    private readonly client: Client,
    private readonly transport: TransportOptions,
  ) {
    this.predefinedUrl = predefinedQueues(transport).get(name)?.url;
  }

  async send(MessageBody: string, id: string = randomUUID()): Promise<void> {
    if (Buffer.byteLength(MessageBody) > MAX_BYTES) throw tooLarge(MAX_BYTES);
    const fifo = isFifo(this.name) && { MessageGroupId: 'default', MessageDeduplicationId: id };
    const input = { QueueUrl: await this.url(), MessageBody, ...fifo };
    await this.request((sdk) => new sdk.SendMessageCommand(input));
  }

  async receive(WaitTimeSeconds: number, VisibilityTimeout = REDELIVER_AFTER_SECONDS): Promise<Delivery[]> {
    const QueueUrl = await this.url();
    const input = { QueueUrl, WaitTimeSeconds, MaxNumberOfMessages: BATCH_SIZE, VisibilityTimeout };
    const output = await this.request((sdk) => new sdk.ReceiveMessageCommand(input), WaitTimeSeconds * 1000);
    return output.Messages ?? [];
  }

  async delete(deliveries: Delivery[]): Promise<void> {
    if (deliveries.length === 0) return;
    const Entries = deliveries.map(({ ReceiptHandle }, index) => ({ Id: String(index), ReceiptHandle }));
    const QueueUrl = await this.url();
    await this.request((sdk) => new sdk.DeleteMessageBatchCommand({ QueueUrl, Entries }));
  }

  async attributes(): Promise<Attributes> {
    const input = { QueueUrl: await this.url(), AttributeNames: [...ATTRIBUTES] };
    const { Attributes: found } = await this.request((sdk) => new sdk.GetQueueAttributesCommand(input));
    return {
      length: Number(found?.ApproximateNumberOfMessages),
      visibilityTimeout: Number(found?.VisibilityTimeout),
      createdAt: Number(found?.CreatedTimestamp) * 1000,
      redrives: Boolean(found?.RedrivePolicy),
    };
  }

  /** Creates the queue if it is missing. A predefined queue is only checked. */
  async ensureExists(): Promise<void> {
    await this.checked.get();
  }

  private async createIfMissing(): Promise<void> {
    const { attributes, differs } = creationAttributes(this.name, this.transport);
    try {
      this.createdAt = (await this.attributes()).createdAt;
    } catch (error) {
      if (error instanceof NoSuchQueue) await this.create(attributes);
      // The bridge may lack permission to read the attributes, but it needs the URL.
      else if (error instanceof ForbiddenError) await this.url();
      else throw error;
    }
    // A worker that does not find a new queue in the list creates it too, and fails if its attributes differ.
    if (differs && Date.now() - this.createdAt < LISTING_DELAY_MS && !(await this.isListed()))
      throw new BackendError(
        `Try again in a minute. The queue "${this.name}" is new, and workers may not find it yet.`,
      );
  }

  private async create(Attributes: Record<string, string>): Promise<void> {
    const input = { QueueName: this.name, Attributes, tags: this.transport.queue_tags ?? undefined };
    try {
      const { QueueUrl } = await this.client.send(this.name, (sdk) => new sdk.CreateQueueCommand(input));
      [this.resolvedUrl, this.createdAt] = [Promise.resolve(QueueUrl!), Date.now()];
    } catch (error) {
      // A worker created the queue first.
      if (!(error instanceof QueueExists)) throw error;
    }
  }

  private async isListed(): Promise<boolean> {
    const listed = await this.client
      .send(this.name, (sdk) => new sdk.ListQueuesCommand({ QueueNamePrefix: this.name }))
      .catch(ignoreForbidden);
    return listed?.QueueUrls?.some((url) => url.endsWith(`/${this.name}`)) ?? false;
  }

  private async url(): Promise<string> {
    if (this.predefinedUrl) return this.predefinedUrl;
    this.resolvedUrl ??= this.client
      .send(this.name, (sdk) => new sdk.GetQueueUrlCommand({ QueueName: this.name }))
      .then(({ QueueUrl }) => QueueUrl!);
    return this.resolvedUrl.catch((error: unknown) => {
      this.resolvedUrl = undefined;
      throw error;
    });
  }

  /** If the queue has been deleted, forgets its URL, so that it is looked up or created again. */
  private request<I extends Input, O extends Output>(build: BuildCommand<I, O>, waitMs?: number): Promise<O> {
    return this.client.send(this.name, build, waitMs).catch((error: unknown) => {
      if (error instanceof NoSuchQueue) {
        this.resolvedUrl = undefined;
        void this.checked.clear();
      }
      throw error;
    });
  }
}
