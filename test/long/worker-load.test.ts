import { randomUUID } from 'node:crypto';
import { beforeAll, describe, expect, test } from '@jest/globals';
import type { Channel } from 'amqplib';
import type { Redis } from 'ioredis';
import {
  defer,
  executions,
  newGate,
  startBridge,
  startRedis,
  startWorker,
  tempDir,
  until,
} from '../support/index.js';
import type { Bridge, RedisServer } from '../support/index.js';
import { describeWith } from '../support/installed.js';
import { onRedis, start, statusWhen, tool, tools } from '../support/polling.js';
import { type RabbitServer, startRabbit } from '../support/rabbitmq.js';

const TOOLS = { ...tools('gate'), parked: tool('gate', { queue: 'parked' }) };
const isInbox = (key = '') => /^mcp-celery\..*\.reply\.celery\.pidbox$/.test(key);

let redis: RedisServer;
let admin: Redis;

beforeAll(async () => {
  redis = await startRedis();
  admin = redis.client();
});

/** Records the commands that Redis runs from now on, also in scripts. Returns a function that reads them. */
async function watchRedis(onCommand?: (command: string[]) => void) {
  const commands: string[][] = [];
  const monitor = await admin.monitor();
  defer(() => monitor.disconnect());
  monitor.on('monitor', (_time, [name, ...args]: string[]) => {
    commands.push([name!.toLowerCase(), ...args]);
    onCommand?.(commands.at(-1)!);
  });
  return async () => {
    const mark = await admin.echo(randomUUID());
    await until(() => commands.some(([, text]) => text === mark));
    return [...commands];
  };
}

async function cancelAndWait(bridge: Bridge, token: string) {
  await bridge.call('gate_cancel', { token });
  return (await bridge.call('gate_status', { token, wait: 30 })).reply;
}

describe('on Redis', () => {
  let bridge: Bridge;

  beforeAll(async () => {
    const { worker, celery } = onRedis(redis);
    [bridge] = await Promise.all([
      startBridge({ celery, tools: TOOLS }),
      startWorker({ ...worker, concurrency: 1 }),
    ]);
  });

  async function startMissing() {
    const token = await start(bridge, 'parked');
    await admin.del('parked');
    return token;
  }

  async function startRunning() {
    const gate = newGate();
    const token = await start(bridge, 'gate', { name: gate.name });
    await gate.started();
    return token;
  }

  const queueReads = (commands: string[][]) =>
    commands.filter(([name, key]) => key === 'celery' && (name === 'lrange' || name === 'lrem'));

  test('the cancel of a job that is known to run does not read the queue', async () => {
    const token = await startRunning();
    await statusWhen(bridge, 'gate', token, ({ status }) => status === 'RUNNING');
    const commands = await watchRedis();
    expect(await cancelAndWait(bridge, token)).toMatchObject({
      status: 'CANCELLED',
      cancellation: 'stopped',
    });
    expect(queueReads(await commands())).toEqual([]);
  });

  test('the cancel of a running job that nobody asked about reads only the ends of the queue', async () => {
    const token = await startRunning();
    const model = await start(bridge, 'parked');
    const message = (await admin.lpop('parked'))!.replace('"task":"gate"', '"task":"echo"');
    await admin.lpush(
      'celery',
      ...Array.from({ length: 10_000 }, () => message.replaceAll(model, randomUUID())),
    );
    const commands = await watchRedis();
    await bridge.call('gate_cancel', { token });
    await admin.del('celery');
    const reads = queueReads(await commands());
    expect(reads.reduce((sum, [, , from, to]) => sum + Number(to) - Number(from) + 1, 0)).toBeLessThan(1000);
    expect((await bridge.call('gate_status', { token, wait: 30 })).reply.cancellation).toBe('stopped');
  });

  test('no worker is asked to list its tasks, for a missing job or for its cancel', async () => {
    const commands = await watchRedis();
    const token = await startMissing();
    await statusWhen(bridge, 'parked', token, ({ message }) => message?.includes('Status unknown'));
    await bridge.call('parked_cancel', { token });
    const methods = await until(async () => {
      const asked = (await commands())
        .filter(([name, channel]) => name === 'publish' && channel!.endsWith('celery.pidbox'))
        .map(([, , text]): string => JSON.parse(atob(JSON.parse(text!).body)).method);
      return asked.includes('stats') && asked;
    });
    expect(new Set(methods)).toEqual(new Set(['query_task', 'active_queues', 'revoke', 'stats']));
  });

  test('replies that arrive together are read together', async () => {
    const ECHOES = 50;
    const listeners = Array.from({ length: ECHOES }, () => redis.client());
    defer(() => Promise.all(listeners.map((it) => it.punsubscribe())));
    await Promise.all(listeners.map((it) => it.psubscribe('/0.celery.pidbox')));
    // Each of those listeners repeats what the real worker says.
    const commands = await watchRedis(([name, key, ...texts]) => {
      if (name === 'lpush' && isInbox(key) && texts.length === 1 && texts[0])
        void admin.lpushx(key!, ...Array<string>(ECHOES).fill(texts[0]));
    });
    const token = await startMissing();
    const allHeard = /No worker on its queue replies/;
    await statusWhen(bridge, 'parked', token, ({ message }) => allHeard.test(message ?? ''));

    const seen = await commands();
    const reads = seen.flatMap(([name, inbox], index) =>
      name === 'lpushx'
        ? seen.slice(index).filter(([other, key]) => key === inbox && /^(lrange|b?[lr]pop)$/.test(other!))
            .length
        : [],
    );
    expect(Math.max(...reads)).toBe(1);
  });
});

describeWith(['rabbitmq'])('on RabbitMQ', () => {
  let rabbit: RabbitServer;
  let channel: Channel;

  beforeAll(async () => {
    rabbit = await startRabbit();
    channel = await rabbit.channel();
    await Promise.all([channel.assertQueue('parked'), channel.assertQueue('celery')]);
    await channel.assertExchange('celery.pidbox', 'fanout', { durable: false });
  });

  /** A bridge, and a record of its broadcasts. */
  async function deploy(backend: string) {
    const broadcasts: { method: string }[] = [];
    const spy = await rabbit.channel();
    const { queue } = await spy.assertQueue('', { exclusive: true });
    await spy.bindQueue(queue, 'celery.pidbox', '');
    await spy.consume(queue, (it) => it && broadcasts.push(JSON.parse(String(it.content))), { noAck: true });
    const sent = (method: string) => broadcasts.filter((it) => it.method === method);
    return {
      bridge: await startBridge({
        celery: { broker_url: rabbit.url(), result_backend: backend },
        tools: TOOLS,
      }),
      worker: () => startWorker({ broker: rabbit.url(), backend, concurrency: 1 }),
      /** While a cancel is unconfirmed, the bridge broadcasts `stats` every second or two. */
      waitForStatsBroadcasts: (count: number) => until(() => sent('stats').length >= count),
    };
  }

  test('a revoke is not repeated to a worker that has it', async () => {
    const { bridge, worker, waitForStatsBroadcasts } = await deploy(redis.url(2));
    const told = await worker();
    const tokens = await Promise.all(Array.from({ length: 20 }, () => start(bridge, 'parked')));
    await Promise.all(tokens.map((token) => bridge.call('parked_cancel', { token })));
    await waitForStatsBroadcasts(8);
    // Once at the cancel, once when the bridge first hears from the worker, and one reminder.
    const tellings = tokens.map((token) => told.output().split(token).length - 1);
    expect([Math.min(...tellings) > 0, Math.max(...tellings) <= 3]).toEqual([true, true]);
  });

  test.each([
    ['Redis', () => redis.url(3)],
    ['SQLite', () => `db+sqlite:///${tempDir()}/results.db`],
  ])(
    'a worker that starts later gets the revoke, and drops the job, with results in %s',
    async (_, backend) => {
      const { bridge, worker } = await deploy(backend());
      const [ahead, cancelled] = [newGate(), newGate()];
      await start(bridge, 'gate', { name: ahead.name });
      const token = await start(bridge, 'gate', { name: cancelled.name });
      expect((await bridge.call('gate_cancel', { token })).reply.cancellation).toBe('requested');

      const later = await worker();
      await until(() => /sync with|flagged as revoked/.test(later.output()));
      ahead.open();
      const { reply } = await bridge.call('gate_status', { token, wait: 30 });
      expect(reply).toMatchObject({ status: 'CANCELLED', cancellation: 'stopped' });
      expect(executions().map(({ id }) => id)).not.toContain(token);
    },
  );
});
