import { randomUUID } from 'node:crypto';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { brokerFor } from '../../src/celery/connect.js';
import { prepareManifest } from '../support/bridge.js';
import { callbackManifest } from '../support/callback-suite.js';
import { cli } from '../support/cli.js';
import { jobsOf } from '../support/adaptive-jobs.js';
import { defer, startBridge, startRedis, startSqs, startWorker, until } from '../support/index.js';
import { describeWith } from '../support/installed.js';
import { startRabbit } from '../support/rabbitmq.js';

interface Site {
  url: string;
  make(queue: string): Promise<unknown>;
  /** Checks that the queue has just so many messages, and is otherwise as its owners left it. */
  expectLeft(queue: string, count: number): Promise<unknown>;
}

function suite(setUp: () => Promise<Site>, { asksWorkers = true } = {}) {
  let site: Site;
  beforeAll(async () => void (site = await setUp()));
  const manifestFor = (callback_queue: string) => callbackManifest({ broker_url: site.url, callback_queue });

  async function send(queue: string, headers: Record<string, string>) {
    const broker = brokerFor({ broker_url: site.url });
    defer(() => broker.close());
    const message = { body: Buffer.from('[]'), contentType: 'application/json', contentEncoding: 'utf-8' };
    await broker.publish(
      { ...message, headers, correlationId: randomUUID() },
      { exchange: '', routingKey: queue },
    );
  }

  async function expectRefused(queue: string, reason: string) {
    const { path, env } = prepareManifest(manifestFor(queue));
    expect((await (await startBridge(path, { env })).call('add')).reply).toEqual({
      error: { code: 'unavailable', message: expect.stringContaining(reason) },
    });
    expect(await cli(['doctor', '--manifest', path], { env })).toMatchObject({
      code: 1,
      stdout: expect.stringContaining(reason),
    });
  }

  test('one that holds tasks is refused, and they stay', async () => {
    await site.make('backlog');
    await send('backlog', { task: 'shop.charge' });
    await expectRefused('backlog', 'not for the bridge');
    await site.expectLeft('backlog', 1);
  });

  test.each([
    ['later', { task: 'shop.charge' }],
    ['protocol1', {}],
  ])('a task that comes while the bridge reads stays: %s', async (queue, headers) => {
    await site.make('celery');
    const bridge = await startBridge(manifestFor(queue));
    const { token } = (await bridge.call('add', { x: 1, y: 2 })).reply;
    await send(queue, headers);
    await until(async () => {
      const { text } = await bridge.call('job_status', { token });
      return (text + bridge.stderr()).includes('not for the bridge');
    });
    await bridge.close();
    await site.expectLeft(queue, 1);
  });

  if (!asksWorkers) return;
  test('one that a worker consumes is refused, and a queue of its own serves', async () => {
    const worker = await startWorker({
      app: 'missing_jobs_app',
      broker: site.url,
      queues: ['work', 'theirs'],
    });
    await expectRefused('theirs', `${worker.name} takes tasks from`);
    await site.expectLeft('theirs', 0);
    const celery = { broker_url: site.url, task_default_queue: 'work', callback_queue: 'own' };
    const jobs = jobsOf(await startBridge(callbackManifest(celery)));
    expect((await jobs.ended(await jobs.start('add_value', { x: 1, y: 2 }))).result).toBe(3);
  });
}

describe('a callback queue on Redis', () =>
  suite(async () => {
    const redis = await startRedis();
    const client = redis.client();
    return {
      url: redis.url(),
      make: async () => {},
      expectLeft: async (queue, count) =>
        expect([await client.llen(queue), (await client.ttl(queue)) < 0]).toEqual([count, true]),
    };
  }));

describeWith(['rabbitmq'])('a callback queue on RabbitMQ', () =>
  suite(async () => {
    const rabbit = await startRabbit();
    const admin = await rabbit.channel();
    return {
      url: rabbit.url(),
      make: (queue) => admin.assertQueue(queue),
      expectLeft: (queue, count) => until(async () => (await admin.checkQueue(queue)).messageCount === count),
    };
  }),
);

describe('a callback queue on SQS', () =>
  suite(
    async () => {
      const sqs = await startSqs();
      return {
        url: `sqs://id:dummy@127.0.0.1:${sqs.port}`,
        make: sqs.createQueue,
        expectLeft: async (queue, count) => expect(await sqs.length(queue)).toBe(count),
      };
    },
    { asksWorkers: false },
  ));
