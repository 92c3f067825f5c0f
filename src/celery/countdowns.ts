import { closeAfter } from '../common/connection/closing.js';
import { logAndIgnore } from '../common/time.js';
import { stepTools, type AsyncToolDef } from '../jobs/tool.js';
import { brokerFor } from './connect.js';
import { routeFor } from './messages/routing.js';
import { brokerUrl, isAmqpUrl, type CelerySettings } from './settings.js';

const CONSUMER_TIMEOUT_SECONDS = 1800;

/** A worker leaves a job unacknowledged until its time has come, and RabbitMQ ends one that does so for too long. */
export async function countdownWarnings(tools: AsyncToolDef[], settings: CelerySettings): Promise<string[]> {
  const timeout = settings.broker_transport_options?.consumer_timeout ?? CONSUMER_TIMEOUT_SECONDS;
  const long = tools.filter(({ countdown = 0 }) => countdown >= timeout);
  if (long.length === 0 || !isAmqpUrl(brokerUrl(settings))) return [];
  const broker = brokerFor(settings);
  const warningsOf = async (tool: AsyncToolDef): Promise<string[]> => {
    const { name, countdown = 0 } = tool;
    if (await broker.delays?.(routeFor(stepTools(tool)[0] ?? tool, settings), countdown).catch(logAndIgnore))
      return [];
    return [
      `The tool ${name} has a countdown of ${countdown} s, which reaches RabbitMQ's consumer_timeout of ${timeout} s, ` +
        'and native delayed delivery was not found for it. RabbitMQ would end each worker that holds such a job. ' +
        'Shorten it, use quorum queues, or raise consumer_timeout on RabbitMQ and in celery.broker_transport_options.',
    ];
  };
  return (await closeAfter(broker, Promise.all(long.map(warningsOf)))).flat();
}
