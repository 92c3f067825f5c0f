import type { Broker, RemoteControl } from '../celery/brokers/broker.js';
import { OWN_QUEUE_FIX } from '../celery/brokers/foreign.js';
import {
  checkPermissions,
  deniedWorkersProblem,
  uncheckedWorkersProblem,
} from '../celery/callbacks/permission-probe.js';
import { findQueueConflict } from '../celery/callbacks/queue-conflicts.js';
import { findRestrictedWorkers, settingsProblems } from '../celery/callbacks/worker-settings.js';
import { routeFor } from '../celery/messages/routing.js';
import type { CelerySettings } from '../celery/settings.js';
import { queueNames, type WorkerReport } from '../celery/workers/reports.js';
import { messageOf } from '../common/errors.js';
import { isObject } from '../common/json.js';
import { error, findingsOrOk, warning, type Finding } from './finding.js';
import { consumersOf, type Deployment } from './workers/deployment.js';

export async function checkCallbackQueue(
  broker: Broker,
  queue: Promise<string>,
  settings: CelerySettings,
): Promise<Finding[]> {
  try {
    const [name, conflict] = await Promise.all([queue, findQueueConflict(broker, settings)]);
    if (conflict) return [error('callbacks', conflict, OWN_QUEUE_FIX)];
    await broker.consumer(name).ensureQueue();
    return findingsOrOk('callbacks', `The queue ${name} is ready for callbacks.`);
  } catch (cause) {
    const fix =
      "Allow the bridge's user to declare and consume that queue, or name another in celery.callback_queue.";
    return [error('callbacks', messageOf(cause), fix)];
  }
}

/** A worker routes a callback by its own settings before publishing it. */
function* checkRouting(worker: WorkerReport, queue: string | undefined, tool: string): Generator<Finding> {
  const { conf } = worker;
  if ([conf.task_routes].flat().some((router) => router && !isObject(router) && !Array.isArray(router))) {
    yield warning(
      'callbacks',
      `A function routes tasks on ${worker.name}. If it raises for an unknown task, a job with a callback fails after doing its work.`,
      'Check that the router function returns None for the names mcp-celery.succeeded and mcp-celery.failed.',
    );
  }
  const needed = queue ?? (typeof conf.task_default_queue === 'string' ? conf.task_default_queue : 'celery');
  if (conf.task_create_missing_queues === false && !queueNames(worker).includes(needed)) {
    yield warning(
      'callbacks',
      `${worker.name} has task_create_missing_queues off. Unless "${needed}" is in its task_queues, a job of ${tool} that starts before this worker has answered the bridge fails there after doing its work.`,
      `Set tools.${tool}.queue to the queue that its jobs reach.`,
    );
  }
}

/** Checks the workers' permission and routing for publishing callbacks. */
export async function checkCallbackPublishing(
  control: RemoteControl,
  queue: string,
  deployment: Deployment,
): Promise<Finding[]> {
  const tools = deployment.tools.filter((tool) => tool.callback);
  const expected = deployment.workers.map(({ name }) => name);
  const restricted = (await findRestrictedWorkers(control, expected)) ?? [];
  const { denied, unchecked } = await checkPermissions(control, queue);
  const consumers = new Set(tools.flatMap((tool) => consumersOf(tool, deployment)).map(({ name }) => name));
  const names = [...consumers].filter((name) => denied.has(name));
  const unknown = unchecked.filter((name) => consumers.has(name));
  const routing = tools.flatMap((tool) =>
    consumersOf(tool, deployment).flatMap((worker) => [
      ...checkRouting(worker, routeFor(tool, deployment.settings).queue, tool.name),
    ]),
  );
  const problems = tools.flatMap((tool) => settingsProblems(routeFor(tool, deployment.settings), restricted));
  return findingsOrOk(
    'callbacks',
    "No permission or setting was found that would stop the workers' callbacks.",
    [
      ...(names.length > 0 ? [error('callbacks', ...deniedWorkersProblem(names, queue))] : []),
      ...(unknown.length > 0 ? [warning('callbacks', ...uncheckedWorkersProblem(unknown, queue))] : []),
      ...problems.map((problem) => error('callbacks', ...problem)),
      ...routing,
    ],
  );
}
