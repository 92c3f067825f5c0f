import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, test } from '@jest/globals';
import type { Channel } from 'amqplib';
import { amqpBroker } from '../../src/celery/brokers/amqp/index.js';
import { BackendError, ForbiddenError } from '../../src/common/errors.js';
import { startStrictProxy } from '../support/amqp-strict.js';
import { defer, startWorker, until } from '../support/index.js';
import { describeWith } from '../support/installed.js';
import { startProxy } from '../support/proxy.js';
import { type RabbitServer, startRabbit } from '../support/rabbitmq.js';

const MESSAGE = {
  body: Buffer.from('{}'),
  contentType: 'application/json',
  contentEncoding: 'utf-8',
  headers: {},
};
const MAX_BYTES = 1_000_000;
const EXPIRES = 8 * 86_400_000;
const to = (queue: string) => ({ exchange: '', routingKey: queue, queue });

describeWith(['rabbitmq'])('the RabbitMQ broker', () => {
  let rabbit: RabbitServer;
  let admin: Channel;

  beforeAll(async () => {
    rabbit = await startRabbit();
    admin = await rabbit.channel();
  });

  function open(url = rabbit.url()) {
    const broker = amqpBroker(url, { control_exchange: 'team' });
    defer(() => broker.close());
    return broker;
  }

  const waiting = async (queue: string) => (await admin.checkQueue(queue)).messageCount;

  async function fill(queue: string, messages: [id: string, text: string][]) {
    for (const [correlationId, text] of messages)
      admin.sendToQueue(queue, Buffer.from(text), { correlationId });
    await admin.checkQueue(queue);
  }

  /** A results queue as a bridge that has ended leaves it. */
  async function leftBehind(messages: [id: string, text: string][]) {
    const [queue, earlier] = [randomUUID(), open()];
    await earlier.consumer(queue).consume(async () => {}, MAX_BYTES);
    await earlier.close();
    await fill(queue, messages);
    await until(async () => (await waiting(queue)) === messages.length);
    return queue;
  }

  test('counts a queue without disturbing a thousand publishes in flight', async () => {
    const broker = open();
    await admin.assertQueue('counted', { arguments: { 'x-queue-type': 'quorum' } });
    const sending = Array.from({ length: 1000 }, () => broker.publish(MESSAGE, to('counted')));
    const views = [to('missing'), { exchange: 'x', routingKey: 'y' }, to('counted')].map((it) =>
      broker.queueStats(it),
    );
    expect((await Promise.all(views)).map((view) => view?.name)).toEqual([undefined, undefined, 'counted']);
    await Promise.all(sending);
    expect(await broker.queueStats(to('counted'))).toEqual({ name: 'counted', length: 1000, consumers: 0 });
  });

  test('asks nobody before a worker has started, and then gives each question its own answers', async () => {
    const broker = open();
    const ask = (method: string) =>
      broker.control!.broadcast(
        method,
        {},
        { timeoutMs: 30_000, until: ({ replies }) => replies.length > 0 },
      );
    const before = performance.now();
    expect((await ask('ping')).replies).toEqual([]);

    const worker = await startWorker({ broker: rabbit.url(), config: { control_exchange: 'team' } });
    const [ping, queues] = await Promise.all([ask('ping'), ask('active_queues')]);
    expect(ping.replies).toEqual([[worker.name, { ok: 'pong' }]]);
    expect(queues.byWorker.get(worker.name)).toMatchObject([{ name: 'celery' }]);
    expect(await broker.queueStats(to('celery'))).toEqual({ name: 'celery', length: 0, consumers: 1 });

    expect(
      (await broker.control!.broadcast('revoke', { task_id: 'gone' }, { timeoutMs: 0 })).replies,
    ).toEqual([]);
    expect((await ask('revoked')).byWorker.get(worker.name)).toEqual(['gone']);
    expect((await broker.control!.broadcast('ping', {}, { timeoutMs: 500 })).byWorker.size).toBe(1);
    expect(performance.now() - before).toBeLessThan(30_000);
  });

  test('has taken the backlog, in order for each job, when consume resolves', async () => {
    const steps = Array.from({ length: 30 }, (_, step) => String(step));
    const ids = ['a', 'b', 'c', 'd', 'e'];
    const queue = await leftBehind(steps.flatMap((step) => ids.map((id): [string, string] => [id, step])));
    const taken = Object.fromEntries(ids.map((id) => [id, [] as string[]]));
    const broker = open();
    await broker.consumer(queue).consume(async ({ bytes }, id) => {
      // Without turns, the slow first message would be overtaken.
      if (bytes.toString() === '0') await sleep(20);
      taken[id]!.push(bytes.toString());
    }, MAX_BYTES);
    expect(taken).toEqual(Object.fromEntries(ids.map((id) => [id, steps])));
    // A channel holds acknowledgements back while a quorum queue is 32 commands behind, and drops them if it closes.
    await until(async () => (await rabbit.ctl('list_queues', 'name', 'messages')).includes(`${queue}\t0\n`));
    await broker.close();
    expect(await waiting(queue)).toBe(0);
    // This is refused unless the queue is just so.
    await admin.assertQueue(queue, {
      expires: EXPIRES,
      arguments: { 'x-queue-type': 'quorum', 'x-delivery-limit': 2 ** 31 - 1 },
    });
  });

  test('reads the released classic queue beside its own, and leaves it as a released bridge declares it', async () => {
    const asReleased = () =>
      admin.assertQueue('results', { expires: EXPIRES, arguments: { 'x-queue-type': 'classic' } });
    await asReleased();
    await fill('results', [['before', '']]);
    const taken: string[] = [];
    const queue = await open().consumeReplies!('results', async (_, id) => void taken.push(id), MAX_BYTES);
    expect([queue, taken]).toEqual(['results.quorum', ['before']]);
    await asReleased();
    await Promise.all([fill('results', [['old', '']]), fill(queue, [['new', '']])]);
    await until(() => taken.length === 3);
  });

  test("uses an operator's queues as they are, for a user who may declare none", async () => {
    await rabbit.ctl('add_user', 'reader', 'secret');
    await rabbit.ctl('set_permissions', 'reader', '^$', '^$', '.*');
    const [broker, taken] = [open(`amqp://reader:secret@127.0.0.1:${rabbit.port}`), [] as string[]];
    const take = async (_: unknown, id: string) => void taken.push(id);
    for (const type of ['classic', 'quorum']) {
      await admin.assertQueue(`given.${type}`, { maxLength: 10, arguments: { 'x-queue-type': type } });
      await broker.consumer(`given.${type}`).consume(take, MAX_BYTES);
      await fill(`given.${type}`, [[type, '']]);
      await until(() => taken.includes(type));
    }
    await admin.assertQueue('replies');
    expect(await broker.consumeReplies!('replies', take, MAX_BYTES)).toBe('replies');
    await expect(broker.consumer('absent').consume(take, MAX_BYTES)).rejects.toThrow(
      "access to queue 'absent'",
    );
  });

  test('publishes, consumes and asks where a passive declare needs the right to configure', async () => {
    await rabbit.ctl('add_user', 'user', 'secret');
    await rabbit.ctl('set_permissions', 'user', '[.]reply[.]|^celeryev[.]', '.*', '.*');
    await open().control!.broadcast('ping', {}, { timeoutMs: 0 });
    await open().events!.subscribe(() => {});
    await admin.assertExchange('strict', 'fanout');
    await admin.assertQueue('strict');
    await admin.bindQueue('strict', 'strict', '');
    const port = await startStrictProxy(rabbit.port, /./);
    const [broker, taken] = [open(`amqp://user:secret@127.0.0.1:${port}`), [] as string[]];
    const take = async (_: unknown, id: string) => void taken.push(id);

    await broker.publish({ ...MESSAGE, correlationId: 'a' }, { exchange: 'strict', routingKey: '' });
    await expect(broker.queueStats(to('strict'))).rejects.toBeInstanceOf(ForbiddenError);
    expect([await broker.consumeReplies!('strict', take, MAX_BYTES), taken]).toEqual(['strict', ['a']]);
    await broker.control!.broadcast('ping', {}, { timeoutMs: 0 });
    await broker.events!.subscribe(() => {});
    await expect(broker.consumer('absent').ensureQueue()).rejects.toBeInstanceOf(ForbiddenError);
    await expect(broker.publish(MESSAGE, { exchange: 'absent', routingKey: '' })).rejects.toMatchObject({
      message: expect.stringContaining('does not exist'),
      uncertain: false,
    });
  });

  test("does not use up a queue's delivery limit while the ledger is down", async () => {
    await admin.assertQueue('limited', { arguments: { 'x-queue-type': 'quorum', 'x-delivery-limit': 4 } });
    await fill('limited', [
      ['a', 'a1'],
      ['a', 'a2'],
    ]);
    const offers: string[] = [];
    await open()
      .consumer('limited')
      .consume(async ({ bytes }) => {
        if (offers.push(bytes.toString()) < 7) throw new BackendError('The ledger is down.');
      }, MAX_BYTES);
    await until(() => offers.length === 8);
    expect(offers).toEqual([...Array<string>(7).fill('a1'), 'a2']);
  });

  test('holds a bounded number of messages, which go to another process if it ends', async () => {
    const queue = await leftBehind(Array.from({ length: 150 }, (_, id) => [String(id), '']));
    const [stalled, taken] = [open(), new Set<string>()];
    await stalled.consumer(queue).consume(() => new Promise(() => {}), MAX_BYTES);
    await open()
      .consumer(queue)
      .consume(async (_, id) => void taken.add(id), MAX_BYTES);
    await until(() => taken.size === 50);
    await stalled.close();
    await until(() => taken.size === 150);
  });

  test('offers a message again after a pause, and lets only other jobs pass it', async () => {
    const queue = await leftBehind([
      ['a', 'a1'],
      ['a', 'a2'],
      ['b', 'b1'],
    ]);
    const offers: [string, number][] = [];
    await open()
      .consumer(queue)
      .consume(async ({ bytes }) => {
        if (offers.push([bytes.toString(), performance.now()]) === 1)
          throw new BackendError('The ledger is down.');
      }, MAX_BYTES);
    await until(() => offers.length === 4);
    expect(offers.map(([text]) => text)).toEqual(['a1', 'b1', 'a1', 'a2']);
    expect(offers[2]![1] - offers[0]![1]).toBeGreaterThan(400);
  });

  test('consumes again by itself after a cut connection and after its queue is deleted', async () => {
    const proxy = await startProxy(rabbit.port);
    const taken = new Set<string>();
    await open(`amqp://127.0.0.1:${proxy.port}`)
      .consumer('again')
      .consume(async (_, id) => void taken.add(id), MAX_BYTES);
    proxy.cut();
    await fill('again', [['cut', '']]);
    await until(() => taken.has('cut'));
    await admin.deleteQueue('again');
    await until(() => admin.sendToQueue('again', MESSAGE.body, { correlationId: 'new' }) && taken.has('new'));
  });

  test('notices by its heartbeats that an idle connection has gone half-open', async () => {
    const proxy = await startProxy(rabbit.port);
    const taken: string[] = [];
    await open(`amqp://127.0.0.1:${proxy.port}`)
      .consumer('deaf')
      .consume(async (_, id) => void taken.push(id), MAX_BYTES);
    proxy.dropReplies();
    await fill('deaf', [['lost', '']]);
    await until(() => proxy.swallowed() > 0);
    proxy.thaw();
    await until(() => taken.length > 0, 30_000);
    expect(taken).toEqual(['lost']);
  });

  test('closes quickly on a silent connection, and says what became of a message under way', async () => {
    const proxy = await startProxy(rabbit.port);
    const broker = open(`amqp://127.0.0.1:${proxy.port}`);
    await admin.assertQueue('closing');
    await Promise.all([
      broker.publish(MESSAGE, to('closing')),
      broker.consumer('idle').consume(async () => {}, MAX_BYTES),
    ]);
    proxy.freeze();
    const routes = [to('closing'), { exchange: 'amq.fanout', routingKey: '' }];
    const failures = routes.map((route) => broker.publish(MESSAGE, route).catch((error: unknown) => error));
    const before = performance.now();
    await broker.close();
    expect(await Promise.all(failures)).toMatchObject([{ uncertain: true }, { uncertain: false }]);
    expect(performance.now() - before).toBeLessThan(1500);
  });

  test('still counts queues and takes results during an alarm', async () => {
    const queue = await leftBehind([['a', '']]);
    const [broker, taken] = [open(), [] as string[]];
    await rabbit.ctl('set_vm_memory_high_watermark', '0');
    defer(() => rabbit.ctl('set_vm_memory_high_watermark', '0.9'));
    const failure = await until(() =>
      broker.control!.broadcast('ping', {}, { timeoutMs: 0 }).then(() => undefined, String),
    );
    expect(failure).toContain('has blocked all publishing');
    await broker.consumer(queue).consume(async (_, id) => void taken.push(id), MAX_BYTES);
    expect(taken).toEqual(['a']);
    expect(await broker.queueStats(to(queue))).toEqual({ name: queue, length: 0, consumers: 1 });
  });
});
