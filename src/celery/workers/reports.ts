import { canonicalJson, isObject, type Json, type JsonObject } from '../../common/json.js';
import type { ControlReplies, RemoteControl } from '../brokers/broker.js';

const INSPECT_TIMEOUT_MS = 2000;
export const CENSORED = '********';

/** What one running worker reports about itself. */
export interface WorkerReport {
  name: string;
  /** Several workers have this name. `queues` and `tasks` then combine all of them, and the rest comes from one. */
  shared: boolean;
  /** The worker reported its settings, its pool and its tasks' attributes. */
  complete: boolean;
  queues: JsonObject[];
  /** The settings that differ from the defaults, by their modern names. Secrets are `CENSORED`. */
  conf: JsonObject;
  stats: JsonObject;
  /** Celery's version, such as 50603 for 5.6.3. */
  version: number | undefined;
  /** For each registered task, the attributes that were asked for and that it has, as Python's text. */
  tasks: Map<string, Record<string, string>>;
}

const objectOrEmpty = (value: Json | undefined): JsonObject => (isObject(value) ? value : {});

const distinct = (values: Json[]): Json[] => [
  ...new Map(values.map((it) => [canonicalJson(it), it])).values(),
];

const OLD_NAMES = /^(routes|default_queue)$/;

/** Accepts Django's `CELERY_` prefix and the old upper-case names. */
function modernNames(conf: Json | undefined): JsonObject {
  const entries = Object.entries(objectOrEmpty(conf));
  return Object.fromEntries(
    entries.map(([key, value]) => [
      key
        .toLowerCase()
        .replace(/^celery_/, '')
        .replace(OLD_NAMES, 'task_$1')
        .replace('task_result_expires', 'result_expires'),
      value,
    ]),
  );
}

export function versionIn(report: Json | undefined): number | undefined {
  const parts = /celery:(\d+)\.(\d+)\.(\d+)/.exec(JSON.stringify(report ?? ''))?.slice(1);
  return parts?.reduce((sum, part) => sum * 100 + Number(part), 0);
}

const repliesOf = (name: string, received: ControlReplies[]): Json[] =>
  received.flatMap(({ replies }) => replies.filter(([worker]) => worker === name).map(([, reply]) => reply));

/** Compares uptimes too, since workers in containers can have the same pid. */
function areDifferentProcesses(stats: Json[]): boolean {
  const [first, ...others] = stats.map(objectOrEmpty);
  const age = (it?: JsonObject): number => (typeof it?.uptime === 'number' ? it.uptime : NaN);
  return others.some((other) => other.pid !== first?.pid || Math.abs(age(other) - age(first)) > 10);
}

function tasksIn(lists: [attribute: string, replies: Json[]][]): WorkerReport['tasks'] {
  const tasks: WorkerReport['tasks'] = new Map();
  for (const [attribute, replies] of lists) {
    for (const line of replies.flat().filter((it) => typeof it === 'string')) {
      const start = line.indexOf(` [${attribute}=`);
      if (start < 0) continue;
      const task = line.slice(0, start);
      tasks.set(task, { ...tasks.get(task), [attribute]: line.slice(start + attribute.length + 3, -1) });
    }
  }
  return tasks;
}

/**
 * Runs Celery's `inspect` commands on all workers. `listeners` is how many received them, where the broker reports
 * that. `silent` is how many are known to be missing from `workers`.
 */
export async function inspectWorkers(
  control: RemoteControl,
  attributes: string[],
): Promise<{ workers: WorkerReport[]; listeners?: number; silent: number }> {
  const first = await control.broadcast('active_queues', {}, { timeoutMs: INSPECT_TIMEOUT_MS });
  const { listeners, replies } = first;
  if (replies.length === 0) return { workers: [], listeners, silent: listeners ?? 0 };
  const names = [...first.byWorker.keys()];
  const until = (received: ControlReplies): boolean =>
    received.replies.length >= replies.length && names.every((name) => received.byWorker.has(name));
  // On RabbitMQ, workers with the same name share a control queue and take turns, so it takes two broadcasts to
  // reach both.
  const repeats = listeners === undefined ? 2 : 1;
  const inspect = (command: string, times = 1, args: JsonObject = {}): Promise<ControlReplies[]> =>
    Promise.all(
      Array.from({ length: times }, () =>
        control.broadcast(command, args, { timeoutMs: INSPECT_TIMEOUT_MS, until }),
      ),
    );

  // The values are not escaped, so each attribute is asked for on its own.
  const wanted = ['name', ...attributes];
  const [queues, conf, stats, report, ...lists] = await Promise.all([
    inspect('active_queues', repeats - 1),
    inspect('conf'),
    inspect('stats', repeats),
    inspect('report'),
    ...wanted.map((it) => inspect('registered', it === 'name' ? repeats : 1, { taskinfoitems: [it] })),
  ]);
  const replied = (name: string, received: ControlReplies[] = []): boolean =>
    repliesOf(name, received).some((reply) => !isObject(reply) || typeof reply.error !== 'string');
  const workers = names
    .filter((name) => replied(name, lists[0]))
    .map((name) => ({
      name,
      shared: repliesOf(name, [first]).length > 1 || areDifferentProcesses(repliesOf(name, stats)),
      complete: [conf, stats, ...lists].every((received) => replied(name, received)),
      queues: distinct(repliesOf(name, [first, ...queues]).flat()).map(objectOrEmpty),
      conf: modernNames(repliesOf(name, conf)[0]),
      stats: objectOrEmpty(repliesOf(name, stats)[0]),
      version: versionIn(repliesOf(name, report)[0]),
      tasks: tasksIn(wanted.map((attribute, index) => [attribute, repliesOf(name, lists[index]!)])),
    }));
  const reported = replies.filter(([name]) => replied(name, lists[0])).length;
  return { workers, listeners, silent: (listeners ?? replies.length) - reported };
}

export function queueNames({ queues }: WorkerReport): string[] {
  return queues.map(({ name }) => name).filter((name) => typeof name === 'string');
}

/**
 * The class of the worker's result backend, such as `RedisBackend`. `conf` may omit a backend set in the
 * environment.
 */
export function backendClass({ tasks }: WorkerReport, task = ''): string | undefined {
  const [first] = tasks.values();
  return /(\w+) object at /.exec((tasks.get(task) ?? first)?.backend ?? '')?.[1];
}
