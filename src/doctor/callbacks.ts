import type { Broker, RemoteControl } from '../celery/brokers/broker.js';
import { OWN_QUEUE_FIX } from '../celery/brokers/foreign.js';
import { deniedWorkersProblem, findDeniedWorkers } from '../celery/callbacks/permission-probe.js';
import { findQueueConflict } from '../celery/callbacks/queue-conflicts.js';
import { routeFor } from '../celery/messages/routing.js';
import type { CelerySettings } from '../celery/settings.js';
import { queueNames, type WorkerReport } from '../celery/workers/reports.js';
import { messageOf } from '../common/errors.js';
import { isObject } from '../common/json.js';
import { error, orFine, warning, type Finding } from './finding.js';
import { takersOf, type Deployment } from './workers/tools.js';

export async function checkCallbackQueue(
  broker: Broker,
  queue: Promise<string>,
  settings: CelerySettings,
): Promise<Finding[]> {
  try {
    const [name, shared] = await Promise.all([queue, findQueueConflict(broker, settings)]);
    if (shared) return [error('callbacks', shared, OWN_QUEUE_FIX)];
    await broker.consumer(name).ensureQueue();
    return orFine('callbacks', `The queue ${name} is ready for callbacks.`);
  } catch (cause) {
    const fix =
      "Let the bridge's user make and read that queue, or name another of its own in celery.callback_queue.";
    return [error('callbacks', messageOf(cause), fix)];
  }
}

/** Before it sends a callback, a worker has its own settings route it. */
function* checkRouting(worker: WorkerReport, queue: string | undefined, tool: string): Generator<Finding> {
  const {
    task_routes: routes,
    task_create_missing_queues: creates,
    task_default_queue: fallback,
  } = worker.conf;
  if ([routes].flat().some((router) => router && !isObject(router) && !Array.isArray(router))) {
    yield warning(
      'callbacks',
      `A function routes tasks on ${worker.name}. If it raises for a task that it does not know, a job with a callback fails after its work.`,
      'Check that it returns None for the names mcp-celery.succeeded and mcp-celery.failed.',
    );
  }
  const needed = queue ?? (typeof fallback === 'string' ? fallback : 'celery');
  if (creates === false && !queueNames(worker).includes(needed)) {
    yield warning(
      'callbacks',
      `${worker.name} makes no missing queues. Unless "${needed}" is in its task_queues, a job of ${tool} fails there after its work.`,
      `Set tools.${tool}.queue to the queue that its jobs reach.`,
    );
  }
}

/** The cases in which a worker could not send a callback. */
export async function checkSenders(
  control: RemoteControl,
  queue: string,
  deployment: Deployment,
): Promise<Finding[]> {
  const tools = deployment.tools.filter((tool) => tool.callback);
  const barred = await findDeniedWorkers(control, queue);
  const takers = new Set(tools.flatMap((tool) => takersOf(tool, deployment)).map(({ name }) => name));
  const names = [...takers].filter((name) => barred.has(name));
  const routing = tools.flatMap((tool) =>
    takersOf(tool, deployment).flatMap((worker) => [
      ...checkRouting(worker, routeFor(tool, deployment.settings).queue, tool.name),
    ]),
  );
  return orFine('callbacks', 'Nothing shows that a worker could not send one.', [
    ...(names.length > 0 ? [error('callbacks', ...deniedWorkersProblem(names, queue))] : []),
    ...routing,
  ]);
}
