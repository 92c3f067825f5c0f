import type { ControlReplies } from '../../celery/brokers/broker.js';
import { brokerFor, brokerRedis } from '../../celery/connect.js';
import { mailbox } from '../../celery/messages/control.js';
import { sendsKombuJson } from '../../celery/messages/serializers.js';
import { brokerUrl, type CelerySettings } from '../../celery/settings.js';
import type { WorkerReport } from '../../celery/workers/reports.js';
import { closeAfter } from '../../common/connection/closing.js';
import { isRedisUrl } from '../../redis/url.js';
import { error, warning, type Finding } from '../finding.js';
import { scanKeyPrefixes } from './prefixes.js';
import { DECLARE_SERIALIZER } from './serializers.js';

const PING_TIMEOUT_MS = 1000;
const SOLO_POOL_HINT = 'A worker on the solo pool answers only between tasks.';

async function repliesToPing(settings: CelerySettings): Promise<boolean> {
  const broker = brokerFor(settings);
  const until = ({ replies }: ControlReplies): boolean => replies.length > 0;
  const ping = broker.control?.broadcast('ping', {}, { timeoutMs: PING_TIMEOUT_MS, until });
  return ping !== undefined && (await closeAfter(broker, ping)).byWorker.size > 0;
}

/** Explains why no worker replied. `listeners` is how many received the broadcast, if the broker reports that. */
export async function diagnoseNoReply(
  settings: CelerySettings,
  listeners: number | undefined,
): Promise<Finding> {
  const [url, options] = [brokerUrl(settings), settings.broker_transport_options];
  if (listeners === 0 && isRedisUrl(url)) {
    const prefixes = await scanKeyPrefixes(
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
  if (listeners !== 0 && (await repliesToPing({ ...settings, task_serializer: other }))) {
    // A worker that was only busy or starting now replies with either serializer.
    if (await repliesToPing(settings))
      return warning('workers', 'The workers answered too late to be checked.', 'Try again.');
    return error(
      'serializers',
      `The workers answer remote control only in ${other}.`,
      `Set celery.task_serializer to ${other}.`,
    );
  }
  if (listeners) {
    return error(
      'workers',
      'Workers receive remote control commands, but none answers.',
      `Add json to their accept_content or, if they accept a JSON serializer of their own, ${DECLARE_SERIALIZER}. A worker on the solo pool answers only between tasks, so try again.`,
    );
  }
  return error(
    'workers',
    'No worker answers remote control.',
    "Start a worker. Check that broker_url, with its database or vhost, and control_exchange match the workers', and that they accept json and allow remote control.",
  );
}

/** Warns about the workers that the other checks skip: duplicate names, incomplete replies and no reply. */
export function* checkReplies(
  workers: WorkerReport[],
  silent: number,
  { task_serializer: serializer = 'json' }: CelerySettings,
): Generator<Finding> {
  for (const { name, shared, complete } of workers) {
    if (shared) {
      yield warning(
        'workers',
        `Several workers are named ${name}. Their replies cannot be told apart, so their settings were not checked, and on RabbitMQ a cancel reaches only one of them.`,
        'Give each worker its own name, as with --hostname one@%h.',
      );
    } else if (!complete) {
      yield warning(
        'workers',
        `${name} did not answer every inspect command, so its settings were not checked.`,
        `Try again. ${SOLO_POOL_HINT}`,
      );
    }
  }
  if (silent > 0) {
    yield warning(
      'workers',
      silent === 1
        ? 'One worker did not answer, and was not checked.'
        : `${silent} workers did not answer, and were not checked.`,
      `Check that all workers accept ${serializer}. ${SOLO_POOL_HINT}`,
    );
  }
}
