// Celery by hand: celery-node sends the task and polls for its state. It has no revoke.
import { randomUUID } from 'node:crypto';
import { createClient } from 'celery-node';
import { Redis } from 'ioredis';

const {
  CELERY_BROKER_URL: brokerUrl = 'redis://localhost:6379/0',
  CELERY_RESULT_BACKEND: backendUrl = 'redis://localhost:6379/1',
  BASELINE_TASK: taskName = 'reports.generate_report',
  BASELINE_POLL_MS: pollMs = '500',
} = process.env;

/** @type {Record<string, string>} */
const STATUSES = {
  PENDING: 'PENDING',
  RETRY: 'RETRYING',
  SUCCESS: 'COMPLETED',
  FAILURE: 'FAILED',
  REVOKED: 'CANCELLED',
};

const celery = createClient(brokerUrl, backendUrl);
const broker = new Redis(brokerUrl, { lazyConnect: true });

/** @param {object} kwargs */
export function send(kwargs) {
  return celery.sendTask(taskName, [], kwargs).taskId;
}

/**
 * A job's status and the data that Celery stores with it, after waiting up to `seconds` for it to end.
 * @param {string} token
 */
export async function read(token, seconds = 0) {
  const job = celery.asyncResult(token);
  // `get` rejects on a failure and on a timeout alike. The state that is read next tells them apart.
  if (seconds > 0) await job.get(seconds * 1000, Number(pollMs)).catch(() => {});
  const state = (await job.status()) ?? 'PENDING';
  /** @type {{ percent?: number, exc_type?: string, exc_message?: unknown } | null} */
  const data = await job.result();
  return { status: STATUSES[state] ?? 'RUNNING', data };
}

/**
 * Broadcasts Celery's revoke command, in the envelope of its Redis transport.
 * @param {string} token
 */
export async function revoke(token) {
  const command = { method: 'revoke', arguments: { task_id: token, terminate: true } };
  const envelope = {
    body: Buffer.from(JSON.stringify(command)).toString('base64'),
    'content-type': 'application/json',
    'content-encoding': 'utf-8',
    headers: {},
    properties: {
      body_encoding: 'base64',
      delivery_tag: randomUUID(),
      delivery_info: { exchange: 'celery.pidbox', routing_key: '' },
    },
  };
  await broker.publish(`/${broker.options.db}.celery.pidbox`, JSON.stringify(envelope));
}
