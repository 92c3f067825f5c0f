import type { Problem } from '../../../common/errors.js';
import type { AsyncToolDef } from '../../../jobs/tool.js';
import { isFanout, routeFor } from '../../messages/routing.js';
import type { CelerySettings, TransportOptions } from '../../settings.js';
import {
  isFifo,
  isOnSqs,
  MAX_NAME_CHARS,
  predefinedQueues,
  queueOf,
  sqsName,
  visibilityTimeoutOf,
} from './names.js';

/** A shorter default queue name would keep too little of the ledger's id to tell ledgers apart. */
const MIN_DEFAULT_NAME_CHARS = 32;

export const NO_QUEUE = 'is routed to an exchange, and SQS has none. Give it a queue.';

/** Why a worker could not use the queue that Celery knows by this name. */
export function nameProblem(queue: string, options: TransportOptions | undefined): string | undefined {
  const [name, predefined] = [sqsName(queue, options), predefinedQueues(options)];
  if (predefined.size > 0)
    return predefined.has(name)
      ? undefined
      : `The queue "${name}" is not in predefined_queues, and workers use no other.`;
  if (name.length <= MAX_NAME_CHARS && /^[\w-]+(\.fifo)?$/.test(name)) return undefined;
  return `SQS cannot have a queue "${name}": a name is at most ${MAX_NAME_CHARS} letters, digits, - and _.`;
}

/** Why `celery.callback_queue` would make jobs fail or lose their callbacks on SQS, and the fix. */
export function callbackProblem(settings: CelerySettings): string | undefined {
  if (!isOnSqs(settings)) return undefined;
  const { callback_queue: queue, broker_transport_options: options } = settings;
  const isPredefined = predefinedQueues(options).size > 0;
  const fix = isPredefined
    ? `Make the queue ${sqsName('mcp-celery-outcomes', options)}, add it to predefined_queues on the workers and in the manifest, and set celery.callback_queue to mcp-celery-outcomes.`
    : 'Set celery.callback_queue to a short name that no worker consumes.';
  if (queue === undefined) {
    if (isPredefined)
      return `Workers send only to their predefined_queues, so a job with a callback would do its work and then fail unless one of those is the bridge's. ${fix}`;
    if (MAX_NAME_CHARS - sqsName('', options).length >= MIN_DEFAULT_NAME_CHARS) return undefined;
    return `queue_name_prefix leaves no room for the callback queue's default name. ${fix}`;
  }
  const problem = nameProblem(queue, options);
  return problem && `${problem} A job with a callback would do its work and then fail. ${fix}`;
}

export function* sqsProblems(tool: AsyncToolDef, settings: CelerySettings): Generator<Problem> {
  if (!isOnSqs(settings)) return;
  const queue = isFanout(tool, settings) ? undefined : queueOf(routeFor(tool, settings));
  const routing = queue === undefined ? NO_QUEUE : nameProblem(queue, settings.broker_transport_options);
  if (routing) yield { path: ['tools', ...tool.name.split('.')], message: routing };
  const callback = tool.callback && callbackProblem(settings);
  if (callback) yield { path: ['celery', 'callback_queue'], message: callback };
}

/** A worker holds a job for its countdown without deleting the message. */
export function countdownRisk({ name, countdown }: AsyncToolDef, timeout: number): string | undefined {
  return countdown && countdown >= timeout
    ? `The tool ${name} has a countdown of ${countdown} s, which reaches its queue's visibility timeout of ${timeout} s on SQS, so its jobs can run more than once.`
    : undefined;
}

export const COUNTDOWN_FIX = "Shorten it, or raise the queue's visibility timeout.";

export function sqsWarnings(tool: AsyncToolDef, settings: CelerySettings): string[] {
  const options = settings.broker_transport_options;
  // Only SQS knows the timeout of a predefined queue.
  const risk = predefinedQueues(options).size === 0 && countdownRisk(tool, visibilityTimeoutOf(options));
  const warnings = risk ? [`${risk} ${COUNTDOWN_FIX}`] : [];
  if (tool.countdown && isFifo(queueOf(routeFor(tool, settings)) ?? ''))
    warnings.push(
      `The tool ${tool.name} has a countdown on a FIFO queue, so each of its jobs holds up those behind it for that long. Give it a standard queue.`,
    );
  return warnings;
}
