import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from '@jest/globals';
import type { Channel } from 'amqplib';
import { startStrictProxy } from '../support/amqp-strict.js';
import { cli } from '../support/cli.js';
import { testPython } from '../support/fixture.js';
import { executions, startBridge, startWorker, tempDir, until, type Bridge } from '../support/index.js';
import { describeWith } from '../support/installed.js';
import { run, start, tool, tools } from '../support/polling.js';
import { type RabbitServer, startRabbit } from '../support/rabbitmq.js';

const HAS_NATIVE_DELAY =
  execFileSync(testPython, ['-c', 'import celery; print(celery.VERSION[:2] >= (5, 5))']).toString().trim() ===
  'True';
const quorum = { queue_arguments: { 'x-queue-type': 'quorum' } };
const topic = (routing_key: string) => ({
  ...quorum,
  exchange: 'topics',
  exchange_type: 'topic',
  routing_key,
});
// Celery's own bindings would give "everything" a copy of each delayed job, and the direct queue none.
const QUEUES = {
  celery: topic('tasks'),
  urgent: topic('urgent.tasks'),
  everything: { ...topic('#'), exchange: 'others' },
  direct: { ...quorum, exchange: 'direct', routing_key: 'direct' },
};

describeWith(['rabbitmq'])('a countdown on RabbitMQ', () => {
  let rabbit: RabbitServer;
  let admin: Channel;

  beforeAll(async () => {
    rabbit = await startRabbit();
    admin = await rabbit.channel();
  });

  /** What the log and doctor say of a countdown of an hour. */
  async function warnings(celery: object) {
    const cwd = tempDir();
    const manifest = {
      celery,
      tools: { hourly: tool('add', { countdown: 3600 }), soon: tool('add', { countdown: 1799 }) },
    };
    writeFileSync(join(cwd, 'tasks.yaml'), JSON.stringify(manifest));
    const [bridge, { stdout }] = await Promise.all([
      startBridge(manifest),
      cli(['doctor', '--json'], { cwd, env: { XDG_STATE_HOME: cwd } }),
    ]);
    const named = (text: string) =>
      [...text.matchAll(/The tool (\w+) has a countdown.*?consumer_timeout/g)].map((it) => it[1]);
    if (named(stdout).length > 0) await until(() => named(bridge.stderr()).length > 0);
    return { doctor: named(stdout), log: named(bridge.stderr()) };
  }

  test('is warned of past consumer_timeout, unless the manifest knows that it is raised', async () => {
    const broker_url = rabbit.url();
    expect(
      await Promise.all([
        warnings({ broker_url }),
        warnings({ broker_url, broker_transport_options: { consumer_timeout: 7200 } }),
      ]),
    ).toEqual([
      { doctor: ['hourly'], log: ['hourly'] },
      { doctor: [], log: [] },
    ]);
  });

  (HAS_NATIVE_DELAY ? describe : describe.skip)(
    'with quorum queues, of which the manifest says nothing',
    () => {
      let bridge: Bridge;
      const runsOf = (token?: string) => executions().filter(({ id }) => id === token).length;
      const manifest = (broker_url: string) => ({
        celery: { broker_url, result_backend: 'rpc://' },
        tools: {
          ...tools('add'),
          slow: tool('add', { countdown: 600 }),
          named: tool('request_info', { countdown: 5, queue: 'urgent', priority: 6 }),
          keyed: tool('request_info', { countdown: 5, exchange: 'topics', routing_key: 'urgent.tasks' }),
          direct: tool('request_info', { countdown: 5, queue: 'direct' }),
          retried: tool('retry_once', { countdown: 3 }),
          untracked: tool('add', { countdown: 8, ignore_result: true }),
          tracked: tool('add', { countdown: 8, lost_after: 3 }),
          missing: tool('add', { countdown: 5, queue: 'missing' }),
          shared: tool('add', { countdown: 600, queue: 'left', exchange: 'amq.topic', routing_key: 'both' }),
          parked: tool('add', { countdown: 4, queue: 'parked' }),
        },
      });
      const length = async (queue: string) => (await admin.checkQueue(queue)).messageCount;

      beforeAll(async () => {
        const config = { task_queues: QUEUES, worker_prefetch_multiplier: 1 };
        await startWorker({ broker: rabbit.url(), backend: 'rpc://', concurrency: 1, config });
        bridge = await startBridge(manifest(rabbit.url()));
      });

      test('does not block the worker, and is not warned of', async () => {
        for (let x = 0; x < 4; x++) await start(bridge, 'slow', { x, y: 1 });
        expect((await run(bridge, 'add', { x: 1, y: 2 })).reply.result).toBe(3);
        await until(async () => (await length('celery_delayed_9')) === 4);
        expect(await warnings({ broker_url: rabbit.url() })).toEqual({ doctor: [], log: [] });
      });

      test('ends with one run, not before its time, however the job is routed', async () => {
        const before = Date.now();
        const delayed = ['named', 'keyed', 'direct'].map(async (name) => {
          const { reply } = await run(bridge, name);
          expect(Date.now() - before).toBeGreaterThanOrEqual(5000);
          expect(reply.result).toMatchObject({
            delivery_info: { exchange: expect.stringMatching(/^celery_delayed/) },
          });
          return reply;
        });
        const [retried, ...replies] = await Promise.all([
          run(bridge, 'retried', { countdown: 0 }),
          ...delayed,
        ]);
        expect(retried.reply.result).toBe('second try');
        expect(replies[0]!.result).toMatchObject({ delivery_info: { priority: 6 } });
        // A copy would be ahead of this job.
        await run(bridge, 'add', { x: 1, y: 2 });
        expect(replies.map(({ token }) => runsOf(token))).toEqual([1, 1, 1]);
      });

      test('leads to a queue that no worker has bound, and a missing queue is refused', async () => {
        expect((await bridge.call('missing_start')).reply.error?.message).toContain(
          '"missing" does not exist',
        );
        await admin.assertQueue('parked', { arguments: quorum.queue_arguments });
        const token = await start(bridge, 'parked');
        expect(await until(() => admin.get('parked', { noAck: true }))).toMatchObject({
          properties: { correlationId: token, headers: { 'x-first-death-reason': 'expired' } },
        });
      });

      test('is left to the workers if none of them tells where its exchange leads', async () => {
        for (const queue of ['left', 'right']) {
          await admin.assertQueue(queue);
          await admin.bindQueue(queue, 'amq.topic', 'both');
        }
        await start(bridge, 'shared');
        expect([await length('left'), await length('right')]).toEqual([1, 1]);
        await until(() => bridge.stderr().includes('No worker reported which queues'));
      });

      test('can be cancelled, and the job is not said to be gone meanwhile', async () => {
        const before = Date.now();
        const [tracked, untracked] = await Promise.all([
          start(bridge, 'tracked'),
          start(bridge, 'untracked'),
        ]);
        await Promise.all([
          bridge.call('tracked_cancel', { token: tracked }),
          bridge.call('untracked_cancel', { token: untracked }),
        ]);
        const early = new Set<string>();
        await until(async () => {
          const { text } = await bridge.call('untracked_cancel', { token: untracked });
          const status = await bridge.call('tracked_status', { token: tracked });
          if (Date.now() - before < 7500) early.add(text).add(status.text);
          return status.reply.status === 'CANCELLED';
        });
        expect([...early].join()).toContain('requested');
        expect([...early].join()).not.toMatch(/probably run|Status unknown/);
        await run(bridge, 'add', { x: 1, y: 2 });
        expect([runsOf(tracked), runsOf(untracked)]).toEqual([0, 0]);
      });

      test.each([
        ['bind', '.*', '.*', '^(?!celery_delayed)'],
        ['publish', '.*', '^(?!celery_delayed)', '.*'],
        ['look', '^(?!celery_delayed)', '.*', '.*'],
      ])('is left to the worker if the user may not %s there', async (user, configure, write, read) => {
        await admin.assertQueue('parked', { arguments: quorum.queue_arguments });
        await rabbit.ctl('add_user', user, 'secret');
        await rabbit.ctl('set_permissions', user, configure, write, read);
        const port = user === 'look' ? await startStrictProxy(rabbit.port, /^celery_delayed/) : rabbit.port;
        const limited = await startBridge(manifest(`amqp://${user}:secret@127.0.0.1:${port}`));
        const token = await start(limited, 'parked');
        expect(await until(() => admin.get('parked', { noAck: true }))).toMatchObject({
          fields: { exchange: '' },
          properties: { correlationId: token, headers: { eta: expect.any(String) } },
        });
        await until(() => limited.stderr().includes('wait out their countdown on a worker'));
      });
    },
  );
});
