import { ignoreForbidden } from '../../common/errors.js';
import type { JsonObject } from '../../common/json.js';
import { isRedisUrl } from '../../redis/url.js';
import type { Broker } from '../brokers/broker.js';
import { foreignMessagesProblem, OWN_QUEUE_FIX } from '../brokers/foreign.js';
import { listSuffix, PRIORITY_STEPS } from '../brokers/redis/queues.js';
import { isOnSqs, sqsName } from '../brokers/sqs/names.js';
import { activeQueuesIn } from '../messages/control.js';
import { brokerUrl, type CelerySettings } from '../settings.js';

const ACTIVE_QUEUES_TIMEOUT_MS = 500;

/** Whether a message published to `name` would end up among the messages of `queue`. */
function sharesStorage(name: string, queue: string, settings: CelerySettings): boolean {
  const options = settings.broker_transport_options ?? {};
  if (isOnSqs(settings)) return sqsName(name, options) === sqsName(queue, options);
  const steps = isRedisUrl(brokerUrl(settings)) ? (options.priority_steps ?? PRIORITY_STEPS) : [];
  return name === queue || steps.some((step) => name === queue + listSuffix(options, step));
}

/** The task queues that the settings name. */
export function workerQueues(settings: CelerySettings): string[] {
  const {
    task_default_queue: defaultQueue = 'celery',
    task_queues: declared = {},
    task_routes = [],
  } = settings;
  const routes = [task_routes].flat().flatMap((map) => Object.values(map));
  const routed = routes.flatMap((route) => (typeof route === 'string' ? route : (route?.queue ?? [])));
  return [defaultQueue, ...Object.keys(declared), ...routed];
}

/** Why `celery.callback_queue` conflicts with these task queues, or with kombu's own keys. */
export function queueNameConflict(settings: CelerySettings, taskQueues: string[]): string | undefined {
  const { callback_queue: name, broker_transport_options: options } = settings;
  if (name === undefined) return undefined;
  if (taskQueues.some((queue) => sharesStorage(name, queue, settings)))
    return `Workers take tasks from "${name}", and would discard the callbacks in it. ${OWN_QUEUE_FIX}`;
  const isKombuKey = name === options?.unacked_key || /^(unacked(_index|_mutex)?$|_kombu\.)/.test(name);
  return isKombuKey && isRedisUrl(brokerUrl(settings))
    ? `Workers keep data of their own under "${name}". ${OWN_QUEUE_FIX}`
    : undefined;
}

/** Asks the workers and the broker whether others use `celery.callback_queue`. Creates and consumes nothing. */
export async function findQueueConflict(
  broker: Broker,
  settings: CelerySettings,
): Promise<string | undefined> {
  const name = settings.callback_queue;
  if (name === undefined) return undefined;
  const options = { timeoutMs: ACTIVE_QUEUES_TIMEOUT_MS };
  const received = await broker.control?.broadcast('active_queues', {}, options).catch(ignoreForbidden);
  const isShared = ({ name: queue }: JsonObject): boolean =>
    typeof queue === 'string' && sharesStorage(name, queue, settings);
  const consumer = received?.replies.find(([, reply]) => activeQueuesIn(reply).some(isShared));
  if (consumer)
    return `The worker ${consumer[0]} takes tasks from "${name}", and would discard the callbacks in it.`;
  const hasForeign = await broker.consumer(name).hasForeignMessages().catch(ignoreForbidden);
  return hasForeign ? foreignMessagesProblem(name) : undefined;
}
