import type { Json, JsonObject } from '../../common/json.js';
import type { Message } from '../message.js';
import type { Route } from '../routing.js';

/** What the workers said to a control command, by worker name. */
export interface Answers {
  byWorker: Map<string, Json>;
  /** Every worker that was listening has answered. */
  complete: boolean;
}

export interface Broker {
  /** Resolves once the broker has taken the message. */
  publish(message: Message, route: Route): Promise<void>;
  /**
   * Takes a job's message off its queue, where the broker can. `untouched` means that no worker ever had
   * the job; `returned` that the message was a retry or came back from a worker.
   */
  remove?(token: string, route: Route): Promise<'untouched' | 'returned' | undefined>;
  /** Sends a control command to all workers and gathers their answers for up to `timeoutMs`. */
  ask(method: string, args: JsonObject, timeoutMs: number): Promise<Answers>;
  close(): Promise<void>;
}
