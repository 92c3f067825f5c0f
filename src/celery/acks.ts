/*
 * Which failures a worker stores and yet leaves to be redelivered. All need `acks_late`.
 *
 *   hard time limit  Without `acks_on_timeout`, the worker requeues the message. Before Celery 5.5 it drops it.
 *   any other        Without `acks_on_failure`, the worker rejects the message. Redis and RabbitMQ then drop it, and
 *                    SQS delivers it again after the visibility timeout. From kombu 5.7 that needs a redrive or
 *                    backoff policy on the queue.
 *
 * `reject_on_worker_lost` is not among them: a worker that requeues a message for that stores no failure.
 */
import type { DispatchPlan } from '../jobs/backend.js';
import type { ManifestTool, ToolKeys } from '../manifest/types.js';
import { isOnSqs } from './brokers/sqs/names.js';
import type { CelerySettings } from './settings.js';

export const ACK_OPTIONS = [
  'acks_late',
  'acks_on_failure_or_timeout',
  'acks_on_failure',
  'acks_on_timeout',
] as const;

type AckOptions = Pick<ManifestTool, (typeof ACK_OPTIONS)[number]>;

/** As in Celery, each of a task's options defaults to the app's setting, and the two specific ones come first. */
export function redeliveredAfter(tool: ToolKeys, settings: CelerySettings): DispatchPlan['redeliveredAfter'] {
  if ((tool.acksLate ?? settings.task_acks_late) !== true) return undefined;
  const either = tool.acksOnFailureOrTimeout ?? settings.task_acks_on_failure_or_timeout;
  const kinds: DispatchPlan['redeliveredAfter'] = [];
  if ((tool.acksOnTimeout ?? settings.task_acks_on_timeout ?? either) === false) kinds.push('timeout');
  if ((tool.acksOnFailure ?? settings.task_acks_on_failure ?? either) === false && isOnSqs(settings))
    kinds.push('failure');
  return kinds.length > 0 ? kinds : undefined;
}

/** A tool's keys for a task's attributes, given as Python's text. There are none if every failure is acknowledged. */
export function ackOptionsOf(attribute: (name: string) => string | undefined): AckOptions {
  const isOff = (name: string): boolean =>
    (attribute(name) ?? attribute('acks_on_failure_or_timeout')) === 'False';
  const off = ['acks_on_failure', 'acks_on_timeout'].filter(isOff);
  if (attribute('acks_late') !== 'True' || off.length === 0) return {};
  return { acks_late: true, [off.length > 1 ? 'acks_on_failure_or_timeout' : off[0]!]: false };
}
