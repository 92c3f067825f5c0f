import { randomUUID } from 'node:crypto';
import { beforeAll, expect, test } from '@jest/globals';
import { type Bridge, defer, freePort, startBridge, until } from '../support/index.js';
import { describeWith } from '../support/installed.js';
import { start, tool } from '../support/polling.js';
import { startProxy } from '../support/proxy.js';
import { type RabbitServer, startRabbit } from '../support/rabbitmq.js';

const at = (port: number) => `amqp://127.0.0.1:${port}`;

/** A call to `send`, which must be answered within five seconds whatever has happened. */
async function send(bridge: Bridge) {
  const before = performance.now();
  const { reply } = await bridge.call('send_start');
  expect(performance.now() - before).toBeLessThan(5000);
  return reply;
}

/** Calls until a job is taken. Gives its token, after those of the jobs that may have been taken. */
async function recover(bridge: Bridge) {
  const tokens: string[] = [];
  await until(async () => {
    const { token, error } = await send(bridge);
    if (token) tokens.push(token);
    return !error;
  });
  return tokens;
}

const refused = (text: string) => ({
  error: { code: 'unavailable', message: expect.stringContaining(text) },
});
const uncertain = { token: expect.any(String), error: { code: 'unavailable' } };

describeWith(['rabbitmq'])('when RabbitMQ or the way to it fails', () => {
  let rabbit: RabbitServer;

  beforeAll(async () => {
    rabbit = await startRabbit();
  });

  /** A bridge whose tool `send` fills a queue that nobody consumes. */
  async function sender(broker_url: string) {
    const queue = randomUUID();
    await (await rabbit.channel()).assertQueue(queue);
    const bridge = await startBridge({ celery: { broker_url }, tools: { send: tool('echo', { queue }) } });
    async function queued() {
      const channel = await rabbit.channel();
      const tokens: string[] = [];
      for (let message = await channel.get(queue); message; message = await channel.get(queue))
        tokens.push(message.properties.correlationId);
      await channel.close();
      return tokens;
    }
    return { bridge, queued };
  }

  test('a dead and a silent host do not keep the next from being used', async () => {
    const [silent, second] = [await startProxy(rabbit.port), await startProxy(rabbit.port)];
    silent.freeze();
    const ports = [await freePort(), silent.port, second.port, rabbit.port];
    const { bridge, queued } = await sender(ports.map(at).join(';'));
    const first = await start(bridge, 'send');
    second.freeze();
    second.cut();
    const last = (await recover(bridge)).at(-1);
    expect(await queued()).toEqual([first, last]);
  });

  test('a lost confirm is uncertain, and the message is not sent again', async () => {
    const proxy = await startProxy(rabbit.port);
    const { bridge, queued } = await sender(at(proxy.port));
    const first = await start(bridge, 'send');
    proxy.dropReplies();
    const sending = send(bridge);
    await until(async () => (await queued()).length === 2);
    proxy.thaw();
    proxy.cut();
    const reply = await sending;
    expect(reply).toMatchObject(uncertain);
    const last = await start(bridge, 'send');
    expect(await queued()).toEqual([first, reply.token, last]);
  });

  test('a half-open connection is given up, and what was refused never goes out', async () => {
    const proxy = await startProxy(rabbit.port);
    const { bridge, queued } = await sender(at(proxy.port));
    const first = await start(bridge, 'send');
    proxy.freeze();
    expect(await send(bridge)).toMatchObject(uncertain);
    expect(await send(bridge)).toEqual(refused('cannot be reached'));
    proxy.thaw();
    const later = await recover(bridge);
    expect(await queued()).toEqual([first, ...later]);
  });

  test('an alarm is reported at once, and only the message that met it goes out later', async () => {
    const { bridge, queued } = await sender(rabbit.url());
    const first = await start(bridge, 'send');
    const alarm = (limit: string) => rabbit.ctl('set_vm_memory_high_watermark', limit);
    defer(() => alarm('0.9'));
    await alarm('0');
    await until(async () => (await rabbit.ctl('list_connections', 'state')).includes('blocking'));

    const before = performance.now();
    // RabbitMQ blocks at the first message, which may also be a broadcast.
    const caught = await send(bridge);
    expect(caught.error?.message).toContain('has blocked all publishing');
    expect(await send(bridge)).toEqual(refused('has blocked all publishing (low on memory)'));
    expect(performance.now() - before).toBeLessThan(2000);

    await alarm('0.9');
    const later = await recover(bridge);
    expect(await queued()).toEqual([first, caught.token, ...later].filter(Boolean));
  });

  test('the bridge outlives a killed broker, and so does a confirmed job', async () => {
    const { bridge, queued } = await sender(rabbit.url());
    const first = await start(bridge, 'send');
    await rabbit.kill();
    await until(async () => !(await send(bridge)).token);
    expect(await send(bridge)).toEqual(refused('ECONNREFUSED'));
    await rabbit.restart();
    const later = await recover(bridge);
    expect(await queued()).toEqual([first, ...later]);
  });
});
