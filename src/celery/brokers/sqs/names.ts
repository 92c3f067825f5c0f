import type { Route } from '../../messages/routing.js';
import { brokerUrl, type CelerySettings, type TransportOptions } from '../../settings.js';

export const MAX_NAME_CHARS = 80;
const DEFAULT_VISIBILITY_SECONDS = 1800;

export function isOnSqs(settings: CelerySettings): boolean {
  return /^sqs:\/\//i.test(brokerUrl(settings) ?? '');
}

export const isFifo = (name: string): boolean => name.endsWith('.fifo');

/** What kombu calls a queue on SQS: prefixed, with `-` for each dot and `_` for other punctuation. */
export function sqsName(queue: string, { queue_name_prefix: prefix }: TransportOptions = {}): string {
  const name = (prefix ?? '') + queue;
  const suffix = isFifo(name) ? '.fifo' : '';
  const stem = name.slice(0, name.length - suffix.length);
  return stem.replaceAll('.', '-').replace(/[!-,/:-@[-^`{-~]/g, '_') + suffix;
}

/** SQS has no exchanges, so a route with an exchange works only if it also names a queue. */
export function queueOf({ exchange, routingKey, queue }: Route): string | undefined {
  return exchange ? queue : routingKey;
}

/** `predefined_queues`, by their SQS names. If there are any, a worker uses no other queue. */
export function predefinedQueues({ predefined_queues: queues }: TransportOptions = {}) {
  return new Map(Object.entries(queues ?? {}));
}

/** The visibility timeout of the queues that kombu creates. */
export function visibilityTimeoutOf(options: TransportOptions = {}): number {
  const given = options['sqs-creation-attributes']?.VisibilityTimeout;
  return Math.trunc(Number(given ?? options.visibility_timeout ?? DEFAULT_VISIBILITY_SECONDS));
}

/** Shortens the name of one of the bridge's own queues to the broker's limit. */
export function truncateQueueName(name: string, settings: CelerySettings): string {
  const prefix = settings.broker_transport_options?.queue_name_prefix ?? '';
  return isOnSqs(settings) ? name.slice(0, Math.max(0, MAX_NAME_CHARS - prefix.length)) : name;
}

/** Identifies a deployment's broker. On SQS the URL is not enough, since all deployments have the same one. */
export function brokerIdentity(settings: CelerySettings): string | undefined {
  if (!isOnSqs(settings)) return brokerUrl(settings);
  const options = settings.broker_transport_options ?? {};
  const [first] = [...predefinedQueues(options).values()].map(({ url }) => url.replace(/[^/]*$/, '')).sort();
  return [brokerUrl(settings), options.region, options.queue_name_prefix, first].join(';');
}
