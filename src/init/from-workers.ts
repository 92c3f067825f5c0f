import { ACK_OPTIONS, ackOptionsOf } from '../celery/acks.js';
import type { RemoteControl } from '../celery/brokers/broker.js';
import { findRestrictedWorkers, settingsProblem } from '../celery/callbacks/worker-settings.js';
import { brokerFor, settingsProblems } from '../celery/connect.js';
import type { CelerySettings } from '../celery/settings.js';
import { BASE_METHODS } from '../celery/task-bases.js';
import { backendClass, CENSORED, inspectWorkers, queueNames } from '../celery/workers/reports.js';
import { closeAfter } from '../common/connection/closing.js';
import { McpCeleryError, throwIfProblems } from '../common/errors.js';
import { isObject, type JsonObject } from '../common/json.js';
import { checkSettings } from '../manifest/check.js';
import { isBatchTask } from './advice/batches.js';
import { parametersIn, schemaOf } from './annotations.js';
import type { Draft, DraftTask } from './draft.js';

const NUMERIC_OPTIONS = ['priority', 'time_limit', 'soft_time_limit'];
const METHODS = Object.values(BASE_METHODS);
const ATTRIBUTES = [
  '__doc__',
  '__annotations__',
  'queue',
  'ignore_result',
  'backend',
  'lock_expiry',
  'once',
  ...NUMERIC_OPTIONS,
  ...ACK_OPTIONS,
  ...METHODS,
];
const SETTINGS = [
  'result_backend',
  'result_backend_transport_options',
  'result_serializer',
  'result_expires',
  'broker_transport_options',
  'task_default_queue',
  'task_routes',
];

function draftTask(task: string, attribute: (name: string) => string | undefined): DraftTask {
  const attributes = METHODS.filter(attribute);
  // A batch task's annotations describe the list of requests, not what a caller sends.
  const parameters = isBatchTask({ attributes }) ? [] : parametersIn(attribute('__annotations__') ?? '{}');
  const properties = Object.fromEntries(
    parameters.map(([name, annotation]) => [name, schemaOf(annotation) ?? {}]),
  );
  const notes = parameters
    .filter(([, it]) => !schemaOf(it))
    .map(([name]) => `TODO: the type of ${name} could not be read.`);
  notes.push(
    parameters.length > 0
      ? 'TODO: list the required arguments, and add those without an annotation. Workers report neither.'
      : 'TODO: list the parameters. Workers did not report any, so any arguments are accepted.',
  );
  const description = attribute('__doc__')
    ?.trim()
    .split(/\n\s*\n/)[0]
    ?.replace(/\s+/g, ' ');
  if (!description) notes.push('TODO: describe the task.');

  const options: JsonObject = {};
  const queue = attribute('queue');
  if (queue && !queue.startsWith('<')) options.queue = queue;
  for (const name of NUMERIC_OPTIONS)
    if (Number(attribute(name)) > 0) options[name] = Number(attribute(name));
  // On RabbitMQ a priority of 0 is not the same as none.
  if (attribute('priority') === '0') options.priority = 0;
  if (attribute('ignore_result') === 'True') options.ignore_result = true;
  Object.assign(options, ackOptionsOf(attribute));
  const input_schema = {
    type: 'object',
    ...(parameters.length > 0 ? { properties } : { additionalProperties: true }),
  };
  const lock_seconds = Number(
    attribute('lock_expiry') ?? /'timeout': (\d+)/.exec(attribute('once') ?? '')?.[1],
  );
  return { task, description, input_schema, options, notes, attributes, lock_seconds };
}

/** The worker settings that are valid in a manifest and not censored. */
function usableSettings(conf: JsonObject, given: CelerySettings, notes: string[]): JsonObject {
  const usable: JsonObject = {};
  for (const key of SETTINGS) {
    const value = conf[key];
    if (value === undefined || value === null || key in given) continue;
    const censored = key !== 'result_backend' && JSON.stringify(value).includes(CENSORED);
    if (!censored && checkSettings({ celery: { [key]: value } }).length === 0) usable[key] = value;
    else notes.push(`TODO: copy ${key} from the workers' configuration. Its value could not be read.`);
  }
  return usable;
}

/** A worker censors an entry whose name contains a word such as "token". */
function scheduleIn(conf: JsonObject, notes: string[]): JsonObject[] {
  const entries = [conf.beat_schedule, conf.celerybeat_schedule]
    .filter(isObject)
    .flatMap((it) => Object.entries(it as JsonObject));
  return entries.flatMap(([name, entry]) => {
    if (isObject(entry)) return { ...entry, name };
    notes.push(`TODO: the workers censor the beat entry "${name}", so its task is not flagged.`);
    return [];
  });
}

async function inspectAndDraft(control: RemoteControl, given: CelerySettings): Promise<Draft> {
  const { workers } = await inspectWorkers(control, ATTRIBUTES);
  if (!workers[0]) {
    throw new McpCeleryError(
      'No worker answered. Start one, and check the URL, its database or vhost, and any global_keyprefix.',
    );
  }
  const notes = [
    'Review each TODO. This was drafted from running workers, which report less than the source shows.',
  ];
  const celery = { ...(given as JsonObject), ...usableSettings(workers[0].conf, given, notes) };

  const hasBackend = workers
    .map((worker) => backendClass(worker))
    .some((name) => name && name !== 'DisabledBackend');
  if (hasBackend && !celery.result_backend) {
    celery.result_backend = null;
    notes.push(
      'TODO: set result_backend to get return values. The workers store results, but do not report where.',
    );
  }
  const known = new Map(workers.flatMap((worker) => [...worker.tasks]));
  const tasks = [...known.keys()].sort().map((task) => {
    const draft = draftTask(task, (name) => known.get(task)?.[name]);
    const consumed = new Set(workers.filter((worker) => worker.tasks.has(task)).flatMap(queueNames));
    const routed = draft.options?.queue ?? celery.task_routes;
    if (routed || consumed.has((celery.task_default_queue ?? 'celery') as string) || consumed.size === 0)
      return draft;
    draft.notes?.push(
      `TODO: check the queue. The workers that have this task consume: ${[...consumed].join(', ')}.`,
    );
    return { ...draft, options: { ...draft.options, queue: [...consumed][0]! } };
  });
  notes.push(
    'Workers report neither which tasks come from libraries nor what a database schedules, so those are not flagged.',
  );
  const schedule = workers.flatMap(({ conf }) => scheduleIn(conf, notes));
  const names = workers.map(({ name }) => name);
  const restricted = (await findRestrictedWorkers(control, names)) ?? [];
  const callback_problem = restricted
    .map((worker) => settingsProblem(worker))
    .find(Boolean)
    ?.join(' ');
  return { celery, callback_problem, notes: [...new Set(notes)], schedule, tasks, skipped: [] };
}

/** Inspects running workers by remote control. From Celery 5.7 they report no docstrings or annotations. */
export async function draftFromWorkers(settings: CelerySettings): Promise<Draft> {
  throwIfProblems(checkSettings({ celery: { ...settings } }));
  throwIfProblems(settingsProblems(settings));
  const broker = brokerFor(settings);
  if (!broker.control)
    throw new McpCeleryError('Draft the manifest from the app, with -A. SQS has no remote control.');
  return closeAfter(broker, inspectAndDraft(broker.control, settings));
}
