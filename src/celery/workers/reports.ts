import { canonicalJson, isObject, type Json, type JsonObject } from '../../common/json.js';
import type { ControlReplies, Broker } from '../brokers/broker.js';

const ANSWER_MS = 2000;
export const CENSORED = '********';

/** What one running worker says of itself. */
export interface WorkerReport {
  name: string;
  /** Several workers go by this name. `queues` and `tasks` are then those of any of them, and the rest is one's. */
  shared: boolean;
  /** It told its settings, its pool and its tasks' attributes. */
  complete: boolean;
  queues: JsonObject[];
  /** The settings that differ from the defaults, by their modern names. Secrets are `CENSORED`. */
  conf: JsonObject;
  stats: JsonObject;
  /** Celery's, such as 50603 for 5.6.3. */
  version: number | undefined;
  /** For each registered task, the attributes that were asked for and that it has, as Python's text. */
  tasks: Map<string, Record<string, string>>;
}

const objectOr = (value: Json | undefined): JsonObject => (isObject(value) ? value : {});

const distinct = (values: Json[]): Json[] => [
  ...new Map(values.map((it) => [canonicalJson(it), it])).values(),
];

const OLD_NAMES = /^(routes|default_queue)$/;

/** Django's prefix and the old upper case are both read. */
function modernNames(conf: Json | undefined): JsonObject {
  const entries = Object.entries(objectOr(conf));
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

function versionIn(report: Json | undefined): number | undefined {
  const parts = /celery:(\d+)\.(\d+)\.(\d+)/.exec(JSON.stringify(report ?? ''))?.slice(1);
  return parts?.reduce((sum, part) => sum * 100 + Number(part), 0);
}

const answersOf = (name: string, heard: ControlReplies[]): Json[] =>
  heard.flatMap(({ replies }) => replies.filter(([worker]) => worker === name).map(([, answer]) => answer));

/** In containers, two workers can have one process id too. */
function areSeveral(stats: Json[]): boolean {
  const [first, ...others] = stats.map(objectOr);
  const age = (it?: JsonObject): number => (typeof it?.uptime === 'number' ? it.uptime : NaN);
  return others.some((other) => other.pid !== first?.pid || Math.abs(age(other) - age(first)) > 10);
}

function tasksIn(lists: [attribute: string, answers: Json[]][]): WorkerReport['tasks'] {
  const tasks: WorkerReport['tasks'] = new Map();
  for (const [attribute, answers] of lists) {
    for (const line of answers.flat().filter((it) => typeof it === 'string')) {
      const start = line.indexOf(` [${attribute}=`);
      if (start < 0) continue;
      const task = line.slice(0, start);
      tasks.set(task, { ...tasks.get(task), [attribute]: line.slice(start + attribute.length + 3, -1) });
    }
  }
  return tasks;
}

/**
 * Asks all workers about themselves. `listeners` is how many heard, where the broker can tell, and `silent` how
 * many are known to be missing from `workers`.
 */
export async function inspectWorkers(
  broker: Broker,
  attributes: string[],
): Promise<{ workers: WorkerReport[]; listeners?: number; silent: number }> {
  const roll = await broker.ask('active_queues', {}, { timeoutMs: ANSWER_MS });
  const { listeners, replies } = roll;
  if (replies.length === 0) return { workers: [], listeners, silent: listeners ?? 0 };
  const names = [...roll.byWorker.keys()];
  const enough = (heard: ControlReplies): boolean =>
    heard.replies.length >= replies.length && names.every((name) => heard.byWorker.has(name));
  // On RabbitMQ, workers of one name share a control queue and answer in turn, so it takes two questions to hear both.
  const turns = listeners === undefined ? 2 : 1;
  const ask = (method: string, times = 1, args: JsonObject = {}): Promise<ControlReplies[]> =>
    Promise.all(
      Array.from({ length: times }, () => broker.ask(method, args, { timeoutMs: ANSWER_MS, until: enough })),
    );

  // The values are not escaped, so each attribute is asked for on its own.
  const wanted = ['name', ...attributes];
  const [queues, conf, stats, report, ...lists] = await Promise.all([
    ask('active_queues', turns - 1),
    ask('conf'),
    ask('stats', turns),
    ask('report'),
    ...wanted.map((it) => ask('registered', it === 'name' ? turns : 1, { taskinfoitems: [it] })),
  ]);
  const told = (name: string, heard: ControlReplies[] = []): boolean =>
    answersOf(name, heard).some((answer) => !isObject(answer) || typeof answer.error !== 'string');
  const workers = names
    .filter((name) => told(name, lists[0]))
    .map((name) => ({
      name,
      shared: answersOf(name, [roll]).length > 1 || areSeveral(answersOf(name, stats)),
      complete: [conf, stats, ...lists].every((heard) => told(name, heard)),
      queues: distinct(answersOf(name, [roll, ...queues]).flat()).map(objectOr),
      conf: modernNames(answersOf(name, conf)[0]),
      stats: objectOr(answersOf(name, stats)[0]),
      version: versionIn(answersOf(name, report)[0]),
      tasks: tasksIn(wanted.map((attribute, index) => [attribute, answersOf(name, lists[index]!)])),
    }));
  const reported = replies.filter(([name]) => told(name, lists[0])).length;
  return { workers, listeners, silent: (listeners ?? replies.length) - reported };
}

export function queueNames({ queues }: WorkerReport): string[] {
  return queues.map(({ name }) => name).filter((name) => typeof name === 'string');
}

/** The class of the worker's result backend, such as `RedisBackend`. Its settings may not show one that the environment gave. */
export function backendClass({ tasks }: WorkerReport, task = ''): string | undefined {
  const [first] = tasks.values();
  return /(\w+) object at /.exec((tasks.get(task) ?? first)?.backend ?? '')?.[1];
}
