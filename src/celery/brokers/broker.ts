import type { Json, JsonObject } from '../../common/json.js';
import type { Message } from '../messages/message.js';
import type { Route } from '../messages/routing.js';

/** What the workers said to a control command. */
export class ControlReplies {
  /** In the order of their coming. Two workers can have one name. */
  readonly replies: [worker: string, answer: Json][] = [];
  readonly byWorker = new Map<string, Json>();
  /** How many heard it, where the broker can tell. */
  listeners: number | undefined;
  /** The question could not be put. */
  unasked = false;

  add(reply: [worker: string, answer: Json]): void {
    this.replies.push(reply);
    this.byWorker.set(...reply);
  }
}

/** The workers that are to act on a command, by name. Default: all. */
export interface Recipients {
  destination?: string[];
  except?: string[];
}

export interface BroadcastOptions extends Recipients {
  /** With 0, no answers are asked for. */
  timeoutMs: number;
  /** Ends the wait early. It is also tried before the first answer. */
  until?: (heard: ControlReplies) => boolean;
  /** Ends the wait early too, with all the answers that have come by then. */
  signal?: AbortSignal;
  /** The workers answer in the way, and so with the rights, that they would send to the queue of this name. */
  probeQueue?: string;
}

/** What a broker can tell of a queue at no cost. */
export interface QueueStats {
  name: string;
  /** Messages that no worker has taken. */
  length: number;
  consumers?: number;
}

/** How much of a long queue is searched: a few hundred messages at each end, a few thousand, or all. */
export type SearchDepth = 'glance' | 'quick' | 'whole';

export interface SearchResult {
  /** `replaced`: a message of another task that will end under the job's id. */
  found: Map<string, 'queue' | 'unacknowledged' | 'replaced'>;
  /** What was not searched to its end. */
  unsearched: ('backlog' | 'unacknowledged')[];
}

export type MessageHandler = (
  body: Buffer,
  correlationId: string,
  headers: Record<string, unknown>,
) => Promise<void>;

export type EventHandler = (body: Buffer) => void;

export type Removal = 'untouched' | 'returned' | undefined;

/** Every method answers within a few seconds, and throws only `BackendError`. */
export interface Broker {
  /** Why no job can be cancelled on this broker, for a model. */
  readonly uncancellable?: string;
  /** Resolves once the broker has put the message in a queue. Never sends it twice. May refuse it as `too_large`. */
  publish(message: Message, route: Route): Promise<void>;
  /** Whether a job with this countdown would wait in the broker, and not on a worker. */
  supportsDelay?(route: Route, seconds: number): Promise<boolean>;
  /** Publishes unless this job has been published so before. */
  publishOnce?(message: Message, route: Route): Promise<void>;
  /**
   * Takes a job's message off its queue, where the broker can. `untouched` means that no worker ever had
   * the job; `returned` that the message was a retry or came back from a worker.
   */
  remove?(token: string, route: Route, depth: SearchDepth): Promise<Removal>;
  /** Undefined if the route's queue is not known or does not exist. */
  queueStats(route: Route): Promise<QueueStats | undefined>;
  /** Looks for jobs' messages, where the broker can. */
  search?(route: Route, tokens: string[], depth: SearchDepth): Promise<SearchResult>;
  /** Sends a control command to all workers and gathers their answers. */
  ask(method: string, args: JsonObject, options: BroadcastOptions): Promise<ControlReplies>;
  /**
   * Makes sure that the lasting queue `name` exists and that this process consumes it, also after a
   * reconnection. Cheap when that is already so. A message is dropped only once `take` has resolved, and is
   * offered again a little later if it rejects. Somebody's task is neither offered nor dropped.
   */
  consume(name: string, take: MessageHandler): Promise<void>;
  /** `consume` takes only what is waiting, and must be called for more. */
  readonly polled?: true;
  /** Makes sure that a queue for `consume` exists, and takes nothing. */
  reserve(name: string): Promise<void>;
  /** Whether a queue for `consume` has somebody's task at its front. Makes no queue, and takes nothing. */
  holdsForeign(name: string): Promise<boolean>;
  /** Makes sure that `hear` gets the task events that workers send, where the broker carries them. Without it, stops. */
  listen?(hear: EventHandler | undefined): Promise<void>;
  /** `consume` for the `rpc://` queue, where the broker may have workers reply under another name. Gives that name. */
  consumeReplies?(name: string, take: MessageHandler): Promise<string>;
  /** Rejects unless a message could be published now. */
  ping(): Promise<void>;
  close(): Promise<void>;
}
