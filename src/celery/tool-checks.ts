import { closeAfter } from '../common/connection/closing.js';
import type { Problem } from '../common/errors.js';
import { isObject, type Json } from '../common/json.js';
import { closestMatch } from '../common/suggest.js';
import { logAndIgnore } from '../common/time.js';
import { stepTools, type AsyncToolDef } from '../jobs/tool.js';
import { isRedisUrl } from '../redis/url.js';
import { sqsProblems, sqsWarnings } from './brokers/sqs/checks.js';
import { isOnSqs } from './brokers/sqs/names.js';
import { queueNameConflict, workerQueues } from './callbacks/queue-conflicts.js';
import { brokerFor } from './connect.js';
import { markersOf, markerTest } from './messages/markers.js';
import { ENVELOPE_REFUSAL, findEnvelope } from './messages/message.js';
import { isFanout, routeFor } from './messages/routing.js';
import { sendsKombuJson } from './messages/serializers.js';
import { brokerUrl, isAmqpUrl, type CelerySettings } from './settings.js';
import { unusedArguments, workflowProblems } from './workflow/checks.js';

function* routeProblems(tool: AsyncToolDef, settings: CelerySettings): Generator<Problem> {
  yield* sqsProblems(tool, settings);
  const base = ['tools', ...tool.name.split('.')];
  const { priority = 0, queue } = routeFor(tool, settings);
  // `settingsProblems` already checks the queues that the settings name.
  const conflict = queue && !workerQueues(settings).includes(queue) && queueNameConflict(settings, [queue]);
  if (conflict) yield { path: ['celery', 'callback_queue'], message: conflict };
  if (!isRedisUrl(brokerUrl(settings))) return;
  if (priority > 9) {
    const message = `the priority ${priority} is out of range on Redis, which serves 0 first and 9 last. RabbitMQ serves the highest first.`;
    yield { path: tool.priority === undefined ? base : [...base, 'priority'], message };
  }
  if (isFanout(tool, settings)) {
    const message =
      'is routed to a fanout exchange, which is not supported on Redis: nothing there keeps the job. Give it a queue.';
    yield { path: base, message };
  }
}

/** Whether the bridge can store ABORTED where an `AbortableTask` looks for it. */
export function canAbort({ result_backend: backend }: CelerySettings): boolean {
  return isRedisUrl(backend ?? '') || /^(db\+|database\+|django)/.test(backend ?? '');
}

/** What makes a tool unusable with these settings. */
export function toolProblems(tool: AsyncToolDef, settings: CelerySettings): Problem[] {
  const base = ['tools', tool.name];
  const problems = [...workflowProblems(tool, settings)];
  for (const step of stepTools(tool)) problems.push(...routeProblems(step, settings));
  const envelope = tool.fixed && findEnvelope(tool.fixed);
  if (envelope) problems.push({ path: [...base, 'fixed', ...envelope], message: ENVELOPE_REFUSAL });
  if (tool.pythonTypes && !sendsKombuJson(settings)) {
    const message = `needs task_serializer json: ${settings.task_serializer} cannot carry these types.`;
    problems.push({ path: [...base, 'python_types'], message });
  }
  const { properties } = tool.inputSchema ?? {};
  const names = isObject(properties) ? Object.keys(properties) : [];
  for (const name of names.filter(markerTest(markersOf(settings)))) {
    const message =
      'is among the markers of celery.json_serializers, so no call could send it. Narrow those.';
    problems.push({ path: [...base, 'input_schema', 'properties', name], message });
  }
  if (tool.abortable && !canAbort(settings)) {
    const message = 'needs a result_backend on Redis or SQL, which is where the task looks for its abort.';
    problems.push({ path: [...base, 'abortable'], message });
  }
  return problems;
}

/** Risks that the settings alone show. The last sentence of each warning is its fix, which `doctor` prints apart. */
export function toolWarnings(tool: AsyncToolDef, settings: CelerySettings): string[] {
  if (isOnSqs(settings)) return [...unusedArguments(tool), ...sqsWarnings(tool, settings)];
  const { name, countdown = 0 } = tool;
  const timeout = settings.broker_transport_options?.visibility_timeout ?? 3600;
  if (countdown < timeout || !isRedisUrl(brokerUrl(settings))) return unusedArguments(tool);
  return [
    ...unusedArguments(tool),
    `The tool ${name} has a countdown of ${countdown} s, which reaches Redis's visibility timeout of ${timeout} s, ` +
      'so its jobs can run more than once. Shorten it, or raise visibility_timeout on all workers and in the manifest.',
  ];
}

/** The task names in the workers' replies to `registered`. */
export function registeredNames(replies: Iterable<Json>): Set<string> {
  const lines = [...replies].flat().filter((line) => typeof line === 'string');
  return new Set(lines.map((line) => line.replace(/ \[.*/s, '')));
}

/** Workers leave Celery's own tasks out of their list. */
export function unregisteredWarning({ name, task }: AsyncToolDef, names: Set<string>): string | undefined {
  if (names.has(task) || task.startsWith('celery.')) return undefined;
  const guess = closestMatch(task, [...names]);
  return `No worker that answered has the task "${task}" of the tool ${name}.${guess ? ` Did you mean "${guess}"?` : ''}`;
}

const CONSUMER_TIMEOUT_SECONDS = 1800;

/** A worker holds a job unacknowledged during its countdown, and RabbitMQ disconnects it after `consumer_timeout`. */
export async function countdownWarnings(tools: AsyncToolDef[], settings: CelerySettings): Promise<string[]> {
  const timeout = settings.broker_transport_options?.consumer_timeout ?? CONSUMER_TIMEOUT_SECONDS;
  const long = tools.filter(({ countdown = 0 }) => countdown >= timeout);
  if (long.length === 0 || !isAmqpUrl(brokerUrl(settings))) return [];
  const broker = brokerFor(settings);
  const warningsOf = async (tool: AsyncToolDef): Promise<string[]> => {
    const { name, countdown = 0 } = tool;
    if (
      await broker
        .supportsDelay?.(routeFor(stepTools(tool)[0] ?? tool, settings), countdown)
        .catch(logAndIgnore)
    )
      return [];
    return [
      `The tool ${name} has a countdown of ${countdown} s, which reaches RabbitMQ's consumer_timeout of ${timeout} s, ` +
        'and native delayed delivery was not found for it. RabbitMQ would end each worker that holds such a job. ' +
        'Shorten it, use quorum queues, or raise consumer_timeout on RabbitMQ and in celery.broker_transport_options.',
    ];
  };
  return (await closeAfter(broker, Promise.all(long.map(warningsOf)))).flat();
}
