import { brokerFor, brokerRedis } from '../../celery/connect.js';
import { mailbox } from '../../celery/messages/control.js';
import { sendsKombuJson } from '../../celery/messages/serializers.js';
import { brokerUrl, type CelerySettings } from '../../celery/settings.js';
import { closeAfter } from '../../common/connection/closing.js';
import { isRedisUrl } from '../../redis/url.js';
import { error, warning, type Finding } from '../finding.js';
import { prefixesBefore } from './prefixes.js';
import { DECLARE } from './serializers.js';

const ANSWER_MS = 1000;

async function answersWith(settings: CelerySettings): Promise<boolean> {
  const broker = brokerFor(settings);
  const asked = broker.control?.broadcast(
    'ping',
    {},
    { timeoutMs: ANSWER_MS, until: (heard) => heard.replies.length > 0 },
  );
  return asked !== undefined && (await closeAfter(broker, asked)).byWorker.size > 0;
}

/** Why no worker answers. `listeners` is how many heard, where the broker can tell. */
export async function explainSilence(
  settings: CelerySettings,
  listeners: number | undefined,
): Promise<Finding> {
  const [url, options] = [brokerUrl(settings), settings.broker_transport_options];
  if (listeners === 0 && isRedisUrl(url)) {
    const prefixes = await prefixesBefore(
      `_kombu.binding.${mailbox(settings).commands}`,
      brokerRedis(url, settings),
    );
    const [theirs, ours] = [prefixes?.[0], options?.global_keyprefix ?? ''];
    if (theirs !== undefined && !prefixes?.includes(ours)) {
      return error(
        'prefixes',
        `No worker listens under the broker prefix "${ours}", and some have used "${theirs}".`,
        `Set celery.broker_transport_options.global_keyprefix to "${theirs}".`,
      );
    }
  }
  const other = sendsKombuJson(settings) ? 'msgpack' : 'json';
  if (listeners !== 0 && (await answersWith({ ...settings, task_serializer: other }))) {
    // A worker that was busy or starting a moment ago answers in either.
    if (await answersWith(settings))
      return warning('workers', 'The workers answered too late to be checked.', 'Try again.');
    return error(
      'serializers',
      `The workers answer only in ${other}.`,
      `Set celery.task_serializer to ${other}.`,
    );
  }
  if (listeners) {
    return error(
      'workers',
      'Workers listen, but none answers.',
      `Add json to their accept_content or, if they accept a JSON serializer of their own, ${DECLARE}. A worker on the solo pool answers only between tasks, so try again.`,
    );
  }
  return error(
    'workers',
    'No worker answers.',
    "Start one. Check that broker_url, with its database or vhost, and control_exchange are the workers', and that they accept json and allow remote control.",
  );
}
