import { callbackProblem, COUNTDOWN_FIX, countdownRisk } from '../celery/brokers/sqs/checks.js';
import type { SqsBroker } from '../celery/brokers/sqs/index.js';
import { queueOf, sqsName } from '../celery/brokers/sqs/names.js';
import { routeFor } from '../celery/messages/routing.js';
import { groupBy } from '../common/batch.js';
import { ForbiddenError, messageOf } from '../common/errors.js';
import type { AsyncToolDef } from '../jobs/tool.js';
import { error, findingsOrOk, warning, type Finding } from './finding.js';
import type { Deployment } from './workers/deployment.js';

async function checkQueue(broker: SqsBroker, name: string, tools: AsyncToolDef[]): Promise<Finding[]> {
  try {
    const { visibilityTimeout } = await broker.queue(name).attributes();
    const risks = tools.flatMap((tool) => countdownRisk(tool, visibilityTimeout) ?? []);
    return risks.map((risk) => warning('queues', risk, COUNTDOWN_FIX));
  } catch (cause) {
    if (cause instanceof ForbiddenError)
      return [
        warning('queues', cause.message, 'Allow sqs:GetQueueUrl and sqs:GetQueueAttributes on that queue.'),
      ];
    const names = tools.map((tool) => tool.name).join(', ');
    return [error('queues', messageOf(cause), `Until then, no job of ${names} can be started.`)];
  }
}

/** Skips an unreadable queue, which `checkCallbackQueue` reports. */
async function checkRedrive(broker: SqsBroker, name: string): Promise<Finding[]> {
  const queue = broker.queue(name);
  if (!(await queue.attributes().catch(() => undefined))?.redrives) return [];
  const message = `The queue "${queue.name}" has a redrive policy. While the ledger is down, outcomes move to its dead-letter queue, and their jobs end with outcome_unknown.`;
  return [warning('callbacks', message, 'Remove the redrive policy from that queue.')];
}

function checkCallbacks(
  { settings, tools, usesResultBackend }: Declared,
  queue: string | undefined,
): Finding[] {
  if (queue !== undefined) {
    const name = sqsName(queue, settings.broker_transport_options);
    return [
      warning(
        'callbacks',
        `Not checked: whether the workers may publish to "${name}". If they may not, a job with a callback fails after doing its work.`,
        "Check that the workers' policy allows sqs:SendMessage on that queue, and that their predefined_queues match the manifest's.",
      ),
    ];
  }
  const problem = !tools.every(usesResultBackend) && callbackProblem(settings);
  return problem
    ? [warning('callbacks', 'Callbacks need a queue before they can be turned on.', problem)]
    : [];
}

type Declared = Pick<Deployment, 'settings' | 'tools' | 'usesResultBackend'>;

/** Replaces the checks that inspect workers, since SQS has no remote control. */
export async function checkSqs(
  broker: SqsBroker,
  declared: Declared,
  callbacks: string | undefined,
): Promise<Finding[]> {
  const byQueue = groupBy(declared.tools, (tool) => queueOf(routeFor(tool, declared.settings))!);
  const queues = await Promise.all([...byQueue].map(([name, tools]) => checkQueue(broker, name, tools)));
  return [
    warning(
      'workers',
      "SQS has no remote control, so the workers' tasks and settings were not checked, and jobs cannot be cancelled.",
      'Compare the manifest with the app using mcp-celery init --check, and try a tool with mcp-celery call.',
    ),
    ...findingsOrOk('queues', 'Every queue exists.', queues.flat()),
    ...checkCallbacks(declared, callbacks),
    ...(callbacks === undefined ? [] : await checkRedrive(broker, callbacks)),
  ];
}
