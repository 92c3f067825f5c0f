import type { Json, JsonObject } from '../../common/json.js';
import type { Message } from '../messages/message.js';
import type { Route } from '../messages/routing.js';
import type { Clipped } from '../results/size.js';

/**
 * Every broker can publish and consume. The other capabilities are optional, and callers test for them.
 * Every method settles within a few seconds, and throws only `BackendError`.
 *
 * |           | Redis | RabbitMQ | SQS |
 * |-----------|-------|----------|-----|
 * | `control` | yes   | yes      |     |
 * | `events`  | yes   | yes      |     |
 * | `search`  | yes   |          |     |
 */
export interface Broker extends Publishing, Consuming {
  readonly control?: RemoteControl;
  readonly events?: TaskEvents;
  readonly search?: QueueSearch;
  /** For a broker without `control`: tells an agent why no job can be cancelled. */
  readonly uncancellable?: string;
  /** Undefined if the route's queue is unknown or does not exist. */
  queueStats(route: Route): Promise<QueueStats | undefined>;
  /** Rejects unless a message could be published now. */
  ping(): Promise<void>;
  close(): Promise<void>;
}

export interface QueueStats {
  name: string;
  /** The number of messages that no worker has taken. */
  length: number;
  consumers?: number;
}

interface Publishing {
  /** Resolves once the message is in a queue. Never publishes it twice. May refuse it as `too_large`. */
  publish(message: Message, route: Route): Promise<void>;
  /** Does nothing if `publishOnce` has already published this job. */
  publishOnce?(message: Message, route: Route): Promise<void>;
  /** Whether a job with this countdown would wait in the broker, and not on a worker. */
  supportsDelay?(route: Route, seconds: number): Promise<boolean>;
}

interface Consuming {
  /** `consume` handles only the messages that are waiting, and must be called again for later ones. */
  readonly polled?: true;
  /** The consumer of one of the bridge's own queues. Getting it makes no request. */
  consumer(queue: string): QueueConsumer;
  /** Consumes the `rpc://` queue on a broker that may choose another name for it. Returns the name to reply to. */
  consumeReplies?(queue: string, onMessage: MessageHandler, maxBytes: number): Promise<string>;
}

export type MessageHandler = (body: Clipped, id: string, headers: Record<string, unknown>) => Promise<void>;

/** Reads one durable queue, to which workers publish outcomes. */
export interface QueueConsumer {
  /**
   * Ensures that the queue exists and that this process consumes it, also after a reconnection. Cheap to repeat.
   * `onMessage` gets the correlation id as `id`. A message is acknowledged once `onMessage` resolves, and is delivered
   * again if it rejects. Another producer's task is neither delivered nor acknowledged. Of a body longer than
   * `maxBytes`, only the head is loaded.
   */
  consume(onMessage: MessageHandler, maxBytes: number): Promise<void>;
  /** Creates the queue if it is missing. Consumes nothing. */
  ensureQueue(): Promise<void>;
  /** Whether another producer's task is at the front of the queue. Creates and consumes nothing. */
  hasForeignMessages(): Promise<boolean>;
}

/** Celery's remote control. */
export interface RemoteControl {
  /** Sends a command to the workers, and collects their replies. */
  broadcast(command: string, args: JsonObject, options: BroadcastOptions): Promise<ControlReplies>;
  /**
   * Whether a worker whose `stats` name this broker user may publish to `queue`. Undefined if the broker does not
   * say. Only Redis has it.
   */
  mayPublish?(workerUser: string | undefined, queue: string): Promise<boolean | undefined>;
}

/** The workers that are to act on a command, by name. Default: all. */
export interface Recipients {
  destination?: string[];
  except?: string[];
}

export interface BroadcastOptions extends Recipients {
  /** How long to wait for replies. With 0, workers do not reply. */
  timeoutMs: number;
  /** Ends the wait once it returns true. It is also called before the first reply. */
  until?: (received: ControlReplies) => boolean;
  /** Ends the wait, with the replies received so far. */
  signal?: AbortSignal;
  /**
   * Makes the workers reply in a way that needs the same broker permission as publishing to this queue. On Redis, a
   * worker before Celery 5.7 that is denied stops consuming until it is restarted.
   */
  probeQueue?: string;
}

export class ControlReplies {
  /** In order of arrival. Two workers can have the same name. */
  readonly replies: [worker: string, reply: Json][] = [];
  readonly byWorker = new Map<string, Json>();
  /** How many workers received the command. Only Redis reports this. */
  listeners: number | undefined;

  add(reply: [worker: string, reply: Json]): void {
    this.replies.push(reply);
    this.byWorker.set(...reply);
  }
}

export type EventHandler = (body: Buffer) => void;

/** The task events that workers publish. */
export interface TaskEvents {
  /** Cheap to repeat. Repeating it restores a subscription that was lost. */
  subscribe(onEvent: EventHandler): Promise<void>;
  unsubscribe(): Promise<void>;
}

/** Finds jobs' messages in the broker, and removes them from their queue. */
export interface QueueSearch {
  find(route: Route, tokens: string[], depth: SearchDepth): Promise<SearchResult>;
  /** Undefined if no message was removed. */
  remove(token: string, route: Route, depth: SearchDepth): Promise<RemovedMessage | undefined>;
}

/** How much of a long queue is searched: a few hundred messages at each end, a few thousand, or all. */
export type SearchDepth = 'ends' | 'partial' | 'whole';

export interface SearchResult {
  /** `replaced`: the message is of another task, which will finish under the job's id. */
  found: Map<string, 'queue' | 'unacknowledged' | 'replaced'>;
  /** The parts that were too long to search completely at this depth. */
  unsearched: ('backlog' | 'unacknowledged')[];
}

/** `untouched`: no worker ever had the job. `requeued`: the message was a retry, or a worker had put it back. */
export type RemovedMessage = 'untouched' | 'requeued';
