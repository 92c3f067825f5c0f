import { beforeAll, expect, test } from '@jest/globals';
import type { Channel, GetMessage } from 'amqplib';
import {
  executions,
  newGate,
  runPython,
  startBridge,
  startWorker,
  tempDir,
  until,
} from '../support/index.js';
import type { Bridge, Worker } from '../support/index.js';
import { describeWith } from '../support/installed.js';
import { run, start, tool, tools } from '../support/polling.js';
import { type RabbitServer, startRabbit } from '../support/rabbitmq.js';

const LIMITS = [300, 1800, 3600];
const timed = { priority: 7, countdown: 60, expires: 120, time_limit: 300, soft_time_limit: 30.5 };
const WORKER_QUEUES = {
  celery: {},
  ranked: { queue_arguments: { 'x-max-priority': 10 } },
  reports: { exchange: 'topics', exchange_type: 'topic', routing_key: 'report.#' },
};

describeWith(['rabbitmq'])('on RabbitMQ, with rpc:// results and no Redis', () => {
  let rabbit: RabbitServer;
  let admin: Channel;
  let bridge: Bridge;
  let worker: Worker;

  const manifest = () => ({
    celery: { broker_url: rabbit.url(), result_backend: 'rpc://' },
    tools: {
      ...tools('add', 'gate', 'echo'),
      ...Object.fromEntries(
        LIMITS.map((limit) => [
          `limit${limit}`,
          tool('request_info', { time_limit: limit, soft_time_limit: limit - 100 }),
        ]),
      ),
      plain: tool('echo', { queue: 'parked' }),
      lowest: tool('echo', { queue: 'parked', priority: 0 }),
      timed: tool('echo', { queue: 'parked', ...timed }),
      ranked: tool('request_info', { queue: 'ranked', priority: 5 }),
      topic: tool('request_info', { exchange: 'topics', routing_key: 'report.daily' }),
      quorum: tool('add', { queue: 'quorum' }),
      low: tool('echo', { queue: 'sorted', priority: 0 }),
      high: tool('echo', { queue: 'sorted', priority: 9 }),
      full: tool('echo', { queue: 'full' }),
      partly: tool('echo', { exchange: 'amq.direct', routing_key: 'both' }),
      no_queue: tool('echo', { queue: 'later' }),
      no_exchange: tool('echo', { exchange: 'absent', routing_key: 'x' }),
      no_binding: tool('echo', { exchange: 'topics', routing_key: 'other' }),
    },
  });
  const next = async (queue: string) => (await until(() => admin.get(queue, { noAck: true }))) as GetMessage;

  beforeAll(async () => {
    rabbit = await startRabbit();
    admin = await rabbit.channel();
    [bridge, worker] = await Promise.all([
      startBridge(manifest()),
      startWorker({ broker: rabbit.url(), backend: 'rpc://', config: { task_queues: WORKER_QUEUES } }),
    ]);
  });

  test.each([
    ['plain', {}],
    ['timed', timed],
    ['lowest', { priority: 0 }],
  ])("the %s message equals that of Celery's send_task", async (name, options) => {
    await admin.assertQueue('parked');
    const token = await start(bridge, name, { text: 'é', list: [1.5] });
    // The priority is the task's, as with delay(). Read by py-amqp, whose view of the header types is the one that counts.
    const printed = await runPython(
      `import json
from fixture import app
app.send_task('echo', kwargs={'text': 'é', 'list': [1.5]}, task_id='${token}', queue='parked',
              ignore_result=False, **{'priority': app.tasks['echo'].priority, **${JSON.stringify(options)}})
with app.connection() as connection:
    queue = connection.SimpleQueue('parked', no_ack=True)
    both = [queue.get(timeout=10), queue.get(timeout=10)]
print(json.dumps([
    {**it.properties, 'body': it.payload, 'to': [it.delivery_info['exchange'], it.delivery_info['routing_key']]}
    for it in both
]))`,
      { env: { CELERY_BROKER_URL: rabbit.url(), CELERY_RESULT_BACKEND: 'rpc://' } },
    );
    const [ours, theirs] = JSON.parse(printed);
    const headers = theirs.application_headers;
    for (const field of ['eta', 'expires'].filter((key) => headers[key])) {
      const apart = Date.parse(ours.application_headers[field]) - Date.parse(headers[field]);
      expect(Math.abs(apart)).toBeLessThan(30_000);
      headers[field] = expect.stringMatching(/^[\d-]{10}T[\d:]{8}\.\d{6}\+00:00$/);
    }
    headers.origin = expect.stringContaining('@');
    theirs.reply_to = expect.stringMatching(/^mcp-celery\.results\./);
    // Left out on purpose: with it RabbitMQ drops an expired job and no result says so.
    delete theirs.expiration;
    // Older workers do not send these, and ignore them.
    theirs.application_headers = { replaced_task_nesting: 0, stamped_headers: null, stamps: {}, ...headers };
    expect(ours).toEqual(theirs);
    expect(ours.delivery_mode).toBe(2);
  });

  test.each(LIMITS)('a time limit of %d reaches the worker, which lives on', async (limit) => {
    expect((await run(bridge, `limit${limit}`)).reply.result).toMatchObject({
      timelimit: [limit, limit - 100],
    });
    expect(worker.alive()).toBe(true);
  });

  test("a worker's priority queue and topic exchange are used as they are", async () => {
    expect((await run(bridge, 'ranked')).reply.result).toMatchObject({
      delivery_info: { routing_key: 'ranked', priority: 5 },
    });
    expect((await run(bridge, 'topic')).reply.result).toMatchObject({
      delivery_info: { exchange: 'topics', routing_key: 'report.daily' },
    });
  });

  test('a quorum queue is used as it is', async () => {
    await admin.assertQueue('quorum', { arguments: { 'x-queue-type': 'quorum' } });
    const token = await start(bridge, 'quorum', { x: 1, y: 2 });
    expect((await next('quorum')).properties.correlationId).toBe(token);
  });

  test('the highest priority is served first', async () => {
    await admin.assertQueue('sorted', { maxPriority: 10 });
    const [low, high] = [await start(bridge, 'low'), await start(bridge, 'high')];
    const served = [await next('sorted'), await next('sorted')];
    expect(served.map(({ properties }) => properties.correlationId)).toEqual([high, low]);
  });

  test('what has nowhere to go is refused by name, and harms no other call in flight', async () => {
    const names = ['no_queue', 'no_exchange', 'no_binding', 'add'];
    const calls = Array.from({ length: 20 }, (_, x) =>
      Promise.all(names.map(async (name) => (await bridge.call(`${name}_start`, { x, y: 1 })).reply)),
    );
    const refusal = (text: string) => ({
      error: { code: 'unavailable', message: expect.stringContaining(text) },
    });
    for (const [x, [queue, exchange, binding, good]] of (await Promise.all(calls)).entries()) {
      expect([queue, exchange, binding]).toEqual([
        refusal(
          'Start a worker that consumes the queue (celery worker -Q later), or correct its name. The queue "later" does not exist on RabbitMQ.',
        ),
        refusal(
          'Start a worker that declares the exchange, or correct its name. The exchange "absent" does not exist on RabbitMQ.',
        ),
        refusal('No queue is bound to the exchange "topics" for the routing key "other"'),
      ]);
      expect((await bridge.call('add_result', { token: good!.token, wait: 30 })).reply.result).toBe(x + 1);
    }

    await admin.assertQueue('later');
    await admin.assertExchange('absent', 'fanout');
    await admin.bindQueue('later', 'absent', '');
    await Promise.all([start(bridge, 'no_queue'), start(bridge, 'no_exchange')]);
    expect((await admin.checkQueue('later')).messageCount).toBe(2);

    await admin.deleteExchange('absent');
    expect((await bridge.call('no_exchange_start')).reply).toEqual(
      refusal('The exchange "absent" does not exist'),
    );
  });

  test('a full queue is a definite refusal', async () => {
    await admin.assertQueue('full', { maxLength: 1, arguments: { 'x-overflow': 'reject-publish' } });
    await start(bridge, 'full');
    expect((await bridge.call('full_start')).reply).toEqual({
      error: { code: 'unavailable', message: expect.stringContaining('It may be full') },
    });
  });

  test('a full queue behind an exchange leaves the job in doubt, since another queue may have it', async () => {
    await admin.assertQueue('tight', { maxLength: 0, arguments: { 'x-overflow': 'reject-publish' } });
    await admin.assertQueue('roomy');
    for (const queue of ['tight', 'roomy']) await admin.bindQueue(queue, 'amq.direct', 'both');
    expect((await bridge.call('partly_start')).reply).toMatchObject({
      token: (await next('roomy')).properties.correlationId,
      error: { code: 'unavailable', message: expect.stringContaining('may be full') },
    });
  });

  test('results that came while no bridge ran are kept, and can be read twice', async () => {
    const env = { XDG_STATE_HOME: tempDir() };
    const first = await startBridge(manifest(), { env });
    const early = (await run(first, 'add', { x: 1, y: 2 })).reply;
    const gate = newGate();
    const token = await start(first, 'gate', { name: gate.name, steps: [{ current: 1, total: 2 }] });
    await gate.started();
    await first.kill();
    gate.open();
    await until(() => worker.output().includes(`[${token}] succeeded`));

    const second = await startBridge(manifest(), { env });
    expect((await second.call('gate_status', { token })).reply.status).toBe('COMPLETED');
    for (const _ of ['once', 'twice']) {
      expect((await second.call('gate_result', { token })).reply.result).toBe('opened');
      expect((await second.call('add_result', { token: early.token })).reply).toEqual({
        token: early.token,
        status: 'COMPLETED',
        result: 3,
      });
    }
    expect(executions().filter(({ id }) => id === token)).toHaveLength(1);
  });

  test('a vhost and a password are percent-decoded, and a wrong one is named', async () => {
    await Promise.all([rabbit.ctl('add_vhost', '/a%20é'), rabbit.ctl('add_user', 'team', 'p@#/;é')]);
    await rabbit.ctl('set_permissions', '-p', '/a%20é', 'team', '.*', '.*', '.*');
    async function refusalAt(password: string, vhost: string) {
      const broker_url = `pyamqp://team:${password}@127.0.0.1:${rabbit.port}/${vhost}`;
      const other = await startBridge({ celery: { broker_url }, tools: tools('echo') });
      const { text, reply } = await other.call('echo_start');
      expect(text + other.stderr()).not.toContain('hunter2');
      return reply.error?.message;
    }
    const password = 'p@%23%2F%3B%C3%A9';
    expect(
      await Promise.all([
        refusalAt(password, '/a%2520é'),
        refusalAt(password, 'b'),
        refusalAt('hunter2', 'b'),
      ]),
    ).toEqual([
      expect.stringContaining('The queue "celery" does not exist'),
      expect.stringContaining('the vhost "b" does not exist or is closed to the user "team"'),
      expect.stringContaining('it refused the login of the user "team"'),
    ]);
  });
});
