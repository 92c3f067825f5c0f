import { ignoreForbidden } from '../../common/errors.js';
import { isObject, type Json, type JsonObject } from '../../common/json.js';
import type { ControlReplies, RemoteControl } from '../brokers/broker.js';
import { activeQueuesIn } from '../messages/control.js';
import { receives, routeOptionsOf, type Route } from '../messages/routing.js';
import type { CelerySettings } from '../settings.js';
import { CENSORED, versionIn } from '../workers/reports.js';
import { CALLBACK_TASKS } from './links.js';

const REPLY_TIMEOUT_MS = 2000;
/** How long more replies are awaited after the first, if the workers are not known. RabbitMQ does not count them. */
const MORE_REPLIES_WAIT_MS = 500;
/** Before 5.7, Celery looks up the default queue whenever it publishes a task, even to another queue. */
const DEFAULT_QUEUE_OPTIONAL_FROM_VERSION = 50_700;

/** A worker whose settings can make publishing a callback raise, in the middle of finishing the job. */
export interface RestrictedWorker {
  name: string;
  eager: boolean;
  /** The only queues that its router accepts. Undefined if `task_create_missing_queues` is on. */
  declaredQueues: string[] | undefined;
  defaultQueue: string;
  /** The queues to which its `task_routes` would send the callbacks. */
  routedQueues: string[];
  activeQueues: JsonObject[];
  version?: number;
}

export type Problem = [problem: string, fix: string];

const isText = (value: unknown): value is string => typeof value === 'string' && value !== CENSORED;

function queueNamesIn(queues: Json | undefined): string[] {
  if (isObject(queues)) return Object.keys(queues);
  return [queues].flat().flatMap((queue) => (isObject(queue) && isText(queue.name) ? queue.name : []));
}

/**
 * With its defaults, `conf` has each setting's effective value under the new name, or else under the old one. Without
 * them it also lists names that Celery may ignore, such as `CELERY_ALWAYS_EAGER` in Django's namespace.
 */
function restrictionsIn(name: string, conf: Json): RestrictedWorker[] {
  if (!isObject(conf)) return [];
  const setting = (key: string): Json | undefined =>
    conf['task_always_eager' in conf ? `task_${key}` : `CELERY_${key.toUpperCase()}`];
  const eager = Boolean(setting('always_eager'));
  const createsQueues = Boolean(setting('create_missing_queues') ?? true);
  if (!eager && createsQueues) return [];

  const defaultQueue = [setting('default_queue')].find(isText) ?? 'celery';
  const listed = queueNamesIn(setting('queues'));
  const declaredQueues = listed.length > 0 ? listed : [defaultQueue];
  const routes = [setting('routes')].flat().filter(isObject) as CelerySettings['task_routes'];
  return [
    {
      name,
      eager,
      declaredQueues: createsQueues ? undefined : declaredQueues,
      defaultQueue,
      routedQueues: CALLBACK_TASKS.map((task) => routeOptionsOf(task, routes)?.queue).filter(isText),
      activeQueues: [],
    },
  ];
}

function accepts({ declaredQueues, activeQueues }: RestrictedWorker, queue: string): boolean {
  return !declaredQueues || declaredQueues.includes(queue) || activeQueues.some(({ name }) => name === queue);
}

/** Waits for a reply from each of `workers`. */
export async function inspect(
  control: RemoteControl,
  command: string,
  workers: { name: string }[],
): Promise<Map<string, Json>> {
  const destination = [...new Set(workers.map(({ name }) => name))];
  if (destination.length === 0) return new Map();
  const until = ({ byWorker }: ControlReplies): boolean => destination.every((name) => byWorker.has(name));
  return (await control.broadcast(command, {}, { timeoutMs: REPLY_TIMEOUT_MS, destination, until })).byWorker;
}

function inspectConf(control: RemoteControl, expected: string[] | undefined): Promise<ControlReplies> {
  const stop = new AbortController();
  const until = ({ replies, byWorker }: ControlReplies): boolean => {
    if (expected) return expected.every((name) => byWorker.has(name));
    if (replies.length > 0) setTimeout(() => stop.abort(), MORE_REPLIES_WAIT_MS).unref();
    return false;
  };
  const options = { timeoutMs: REPLY_TIMEOUT_MS, until, signal: stop.signal };
  return control.broadcast('conf', { with_defaults: true }, options);
}

/** Reads the workers' settings by remote control, and waits for each of `expected`. Undefined if no worker replied. */
export async function findRestrictedWorkers(
  control: RemoteControl,
  expected?: string[],
): Promise<RestrictedWorker[] | undefined> {
  const received = await inspectConf(control, expected).catch(ignoreForbidden);
  if (!received?.replies.length) return undefined;
  const workers = received.replies.flatMap(([name, conf]) => restrictionsIn(name, conf));
  const withoutDefaultQueue = workers.filter((worker) => !accepts(worker, worker.defaultQueue));
  const [queues, reports] = await Promise.all([
    inspect(control, 'active_queues', workers),
    inspect(control, 'report', withoutDefaultQueue),
  ]);
  return workers.map((worker) => ({
    ...worker,
    activeQueues: activeQueuesIn(queues.get(worker.name) ?? []),
    version: versionIn(reports.get(worker.name)),
  }));
}

const queuesFor = (route: Route, { activeQueues }: RestrictedWorker): string[] =>
  queueNamesIn(activeQueues.filter((queue) => receives(queue, route)));

const consumersOf = (route: Route, workers: RestrictedWorker[]): RestrictedWorker[] =>
  workers.filter((worker) => queuesFor(route, worker).length > 0);

/** The queue that a callback names to get past the router of this route's workers. Undefined: their default queue. */
export function acceptedQueue(route: Route, workers: RestrictedWorker[]): string | undefined {
  const consumers = consumersOf(route, workers);
  const candidates = [route.queue, ...consumers.flatMap((worker) => queuesFor(route, worker))];
  const isAccepted = (queue: string | undefined): boolean =>
    consumers.every((worker) => accepts(worker, queue ?? worker.defaultQueue));
  return candidates[Math.max(candidates.findIndex(isAccepted), 0)];
}

/** Why this worker could not publish a callback that names `queue`. */
export function settingsProblem(worker: RestrictedWorker, queue?: string): Problem | undefined {
  const { name, eager, defaultQueue, routedQueues, version = Infinity } = worker;
  if (eager) {
    return [
      `${name} has task_always_eager on, so a job with a callback that fails there skips its on_failure and is never reported.`,
      'Turn task_always_eager off on the workers, or remove callback.',
    ];
  }
  const needed = [queue, ...routedQueues, version < DEFAULT_QUEUE_OPTIONAL_FROM_VERSION && defaultQueue];
  const missing = needed.filter(isText).find((it) => !accepts(worker, it));
  if (missing === undefined) return undefined;
  return [
    `${name} has task_create_missing_queues off and no queue "${missing}", so a job with a callback would do its work there and then fail.`,
    missing === defaultQueue
      ? "Set the workers' task_default_queue to one of their task_queues, or remove callback."
      : `Add "${missing}" to the workers' task_queues, or remove callback.`,
  ];
}

/** Why the workers of this route could not publish a job's callbacks. */
export function settingsProblems(route: Route, workers: RestrictedWorker[]): Problem[] {
  const queue = acceptedQueue(route, workers);
  return consumersOf(route, workers)
    .map((worker) => settingsProblem(worker, queue ?? worker.defaultQueue))
    .filter((problem) => problem !== undefined);
}
