import { RefusedError, ignoreForbidden } from '../../common/errors.js';
import { isObject } from '../../common/json.js';
import { isRedisUrl } from '../../redis/url.js';
import type { Broker } from '../brokers/broker.js';
import { foreignMessagesProblem, OWN_QUEUE_FIX } from '../brokers/foreign.js';
import { listSuffix, PRIORITY_STEPS } from '../brokers/redis/queues.js';
import { isOnSqs, sqsName } from '../brokers/sqs/names.js';
import { brokerUrl, type CelerySettings } from '../settings.js';

const ANSWER_MS = 500;

/** Whether what is sent to `name` ends among the messages of `queue`. */
function isIn(name: string, queue: string, settings: CelerySettings): boolean {
  const options = settings.broker_transport_options ?? {};
  if (isOnSqs(settings)) return sqsName(name, options) === sqsName(queue, options);
  const steps = isRedisUrl(brokerUrl(settings)) ? (options.priority_steps ?? PRIORITY_STEPS) : [];
  return name === queue || steps.some((step) => name === queue + listSuffix(options, step));
}

/** The queues that the settings give to workers. */
export function workerQueues(settings: CelerySettings): string[] {
  const { task_default_queue: fallback = 'celery', task_queues: declared = {}, task_routes = [] } = settings;
  const routes = [task_routes].flat().flatMap((map) => Object.values(map));
  const routed = routes.flatMap((route) => (typeof route === 'string' ? route : (route?.queue ?? [])));
  return [fallback, ...Object.keys(declared), ...routed];
}

/** Why `celery.callback_queue` will not do beside these queues of tasks. */
export function queueNameConflict(settings: CelerySettings, taskQueues: string[]): string | undefined {
  const { callback_queue: name, broker_transport_options: options } = settings;
  if (name === undefined) return undefined;
  if (taskQueues.some((queue) => isIn(name, queue, settings)))
    return `Workers take tasks from "${name}", and would discard the callbacks in it. ${OWN_QUEUE_FIX}`;
  const isKombus = name === options?.unacked_key || /^(unacked(_index|_mutex)?$|_kombu\.)/.test(name);
  return isKombus && isRedisUrl(brokerUrl(settings))
    ? `Workers keep data of their own under "${name}". ${OWN_QUEUE_FIX}`
    : undefined;
}

/** What shows that others use `celery.callback_queue`. Nothing is made or taken to find out. */
export async function findQueueConflict(
  broker: Broker,
  settings: CelerySettings,
): Promise<string | undefined> {
  const name = settings.callback_queue;
  if (name === undefined) return undefined;
  const roll = await broker.ask('active_queues', {}, { timeoutMs: ANSWER_MS }).catch(ignoreForbidden);
  const consumer = roll?.replies.find(([, queues]) =>
    [queues]
      .flat()
      .some((it) => isObject(it) && typeof it.name === 'string' && isIn(name, it.name, settings)),
  );
  if (consumer)
    return `The worker ${consumer[0]} takes tasks from "${name}", and would discard the callbacks in it.`;
  return (await broker.holdsForeign(name).catch(ignoreForbidden)) ? foreignMessagesProblem(name) : undefined;
}

/** Rejects if the queue is shared. A verdict is kept, since a look at somebody's job can count as a delivery of it. */
export function tenancyCheck(broker: Broker, settings: CelerySettings): () => Promise<void> {
  let verdict: Promise<string | undefined> | undefined;
  return async () => {
    const problem = await (verdict ??= findQueueConflict(broker, settings).catch((error: unknown) => {
      verdict = undefined;
      throw error;
    }));
    if (problem) throw new RefusedError(`${problem} ${OWN_QUEUE_FIX} Then restart the bridge.`);
  };
}
