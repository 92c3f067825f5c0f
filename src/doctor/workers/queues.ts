import { listSuffix } from '../../celery/brokers/redis/queues.js';
import { routeFor } from '../../celery/messages/routing.js';
import { brokerUrl, type TransportOptions } from '../../celery/settings.js';
import { queueNames } from '../../celery/workers/reports.js';
import { isObject, stringifyJson } from '../../common/json.js';
import { isRedisUrl } from '../../redis/url.js';
import { error, warning, type Finding } from '../finding.js';
import { allConsumersOf, consumersOf, type Deployment } from './deployment.js';

export function* checkQueues(deployment: Deployment): Generator<Finding> {
  for (const tool of deployment.tools) {
    if (allConsumersOf(tool, deployment).length > 0) continue;
    const { exchange, routingKey } = routeFor(tool, deployment.settings);
    const withTask = deployment.workers.filter(({ tasks }) => tasks.has(tool.task));
    const queues = [...new Set(withTask.flatMap(queueNames))].join(', ');
    const destination = exchange
      ? `a queue bound to the exchange "${exchange}" for "${routingKey}"`
      : `the queue "${routingKey}"`;
    yield (deployment.partial ? warning : error)(
      'queues',
      `No worker that answered consumes ${destination}, where the jobs of ${tool.name} go.`,
      `Start a worker${exchange ? '' : ` with -Q ${routingKey}`}${queues && `, or route the tool to a queue of the workers that have its task: ${queues}`}.`,
    );
  }
}

export function* checkPriorities(deployment: Deployment): Generator<Finding> {
  const { settings } = deployment;
  if (!isRedisUrl(brokerUrl(settings))) return;
  const ours = settings.broker_transport_options ?? {};
  const lists = (options: TransportOptions): string[] =>
    Array.from({ length: 10 }, (_, priority) => listSuffix(options, priority));
  for (const tool of deployment.tools) {
    for (const { name, conf } of consumersOf(tool, deployment)) {
      const theirs: TransportOptions = isObject(conf.broker_transport_options)
        ? conf.broker_transport_options
        : {};
      if (String(lists(theirs)) === String(lists(ours))) continue;
      const values = stringifyJson({ priority_steps: theirs.priority_steps, sep: theirs.sep });
      const fix =
        values === '{}'
          ? 'Remove priority_steps and sep from celery.broker_transport_options.'
          : `Set celery.broker_transport_options to have ${values}.`;
      if (lists(theirs).includes(listSuffix(ours, routeFor(tool, settings).priority ?? 0))) {
        yield warning('priorities', `${name} has different priority_steps or sep than the manifest.`, fix);
      } else {
        const message = `The jobs of ${tool.name} would go to a priority list that ${name} does not consume.`;
        yield error('priorities', message, fix);
      }
    }
  }
}
