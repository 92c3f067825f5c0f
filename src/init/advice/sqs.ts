import { callbackProblem } from '../../celery/brokers/sqs/checks.js';
import { predefinedQueues, sqsName } from '../../celery/brokers/sqs/names.js';
import { queueNameConflict, workerQueues } from '../../celery/callbacks/queue-conflicts.js';
import type { CelerySettings } from '../../celery/settings.js';
import type { Draft } from '../draft.js';

/**
 * On SQS, the settings with the callback queue that workers can send to, or else why there is none. A predefined
 * queue that no task uses may be another service's, so only one that is named for the bridge is taken.
 */
export function sqsCallbacks({ celery, tasks }: Draft): { callback_queue?: string; obstacle?: string } {
  const settings = celery as CelerySettings;
  const options = settings.broker_transport_options;
  const prefix = sqsName('', options);
  const callback_queue = [...predefinedQueues(options).keys()]
    .filter((name) => name.startsWith(prefix))
    .map((name) => name.slice(prefix.length))
    .find((name) => /^mcp[-_]celery/.test(name));
  const queues = tasks.map((task) => task.options?.queue).filter((queue) => typeof queue === 'string');
  const chosen = { ...settings, callback_queue };
  const obstacle =
    callbackProblem(chosen) ?? queueNameConflict(chosen, [...workerQueues(settings), ...queues]);
  return obstacle ? { obstacle } : { callback_queue };
}
