import { afterAll, beforeAll, expect, test } from '@jest/globals';
import {
  executions,
  newGate,
  startBridge,
  startWorker,
  tempDir,
  type Bridge,
  type Worker,
  type WorkerOptions,
} from './index.js';
import { run, start, statusWhen, tool, tools } from './polling.js';

/** The manifest and worker settings for one broker or one result backend. */
export interface StoreSettings {
  /** Manifest settings. */
  celery: Record<string, unknown>;
  worker: Partial<WorkerOptions>;
}

export const brokerAt = (url: string): StoreSettings => ({
  celery: { broker_url: url },
  worker: { broker: url },
});
export const backendAt = (url: string): StoreSettings => ({
  celery: { result_backend: url },
  worker: { backend: url },
});

/** What every pair of a broker and a result backend must do. Call it inside a `describe`. */
export function lifecycleSuite(
  deploy: () => Promise<[broker: StoreSettings, backend: StoreSettings]>,
  longResult = 100_000,
) {
  let bridge: Bridge;
  let restart: () => Promise<Bridge>;
  let worker: WorkerOptions;
  let main: Worker;

  beforeAll(async () => {
    const [broker, backend] = await deploy();
    worker = { ...broker.worker, ...backend.worker } as WorkerOptions;
    const manifest = {
      celery: { ...broker.celery, ...backend.celery },
      tools: {
        ...tools('echo', 'fail', 'gate', 'retry_once', 'text'),
        parked: tool('gate', { queue: 'parked' }),
      },
    };
    const env = { XDG_STATE_HOME: tempDir() };
    restart = () => startBridge(manifest, { env });
    [main, bridge] = await Promise.all([startWorker(worker), restart()]);
  });

  // The next pair uses the same broker.
  afterAll(() => Promise.all([main.kill(), bridge.close()]));

  async function running(on = bridge) {
    const gate = newGate();
    const token = await start(on, 'gate', { name: gate.name });
    await gate.started();
    return { gate, token };
  }

  test('a result can be read twice, and cancelling the finished job leaves it whole', async () => {
    const kwargs = { text: 'é', list: [1, 2.5, null], wide: 2 ** 40 };
    const { reply } = await run(bridge, 'echo', kwargs);
    expect(reply).toEqual({ token: reply.token, status: 'COMPLETED', result: { args: [], kwargs } });
    expect((await bridge.call('echo_cancel', { token: reply.token })).reply.status).toBe('COMPLETED');
    expect((await bridge.call('echo_result', { token: reply.token })).reply).toEqual(reply);
  });

  test('a long result can be paged', async () => {
    const { token } = (await run(bridge, 'text', { size: longResult })).reply;
    const { preview } = (await bridge.call('text_result', { token, offset: longResult })).reply;
    expect(preview).toMatchObject({ offset: longResult, text: expect.stringContaining('quoted') });
  });

  test('an exception is FAILED, and a retry ends COMPLETED', async () => {
    const { error } = (await run(bridge, 'fail', { kind: 'value' })).reply;
    expect(error).toEqual({ code: 'task_failed', type: 'ValueError', message: 'bad input' });
    expect((await run(bridge, 'retry_once', { countdown: 1 })).reply.result).toBe('second try');
  });

  test('a job is RUNNING without track_started, shows progress, and outlives its bridge', async () => {
    const first = await restart();
    const { gate, token } = await running(first);
    await statusWhen(first, 'gate', token, ({ status }) => status === 'RUNNING');
    await gate.progress({ current: 1, total: 4 });
    await statusWhen(first, 'gate', token, ({ progress }) => progress === 0.25);
    await first.kill();
    gate.open();
    expect((await bridge.call('gate_result', { token, wait: 30 })).reply.result).toBe('opened');
  });

  test('a running job is stopped', async () => {
    const { gate, token } = await running();
    await bridge.call('gate_cancel', { token });
    expect((await bridge.call('gate_status', { token, wait: 30 })).reply).toMatchObject({
      status: 'CANCELLED',
      cancellation: 'stopped',
    });
    expect(gate.finished()).toBe(false);
  });

  test('with no worker up a job says why it waits, and its cancel holds', async () => {
    const parked = { ...worker, queues: ['parked'] };
    // On RabbitMQ a queue exists only once a worker has declared it.
    if (worker.broker.startsWith('amqp')) await (await startWorker(parked)).kill();
    const gate = newGate();
    const token = await start(bridge, 'parked', { name: gate.name });
    await statusWhen(bridge, 'parked', token, ({ message }) =>
      message?.includes('No worker consumes the queue "parked"'),
    );
    const { reply } = await bridge.call('parked_cancel', { token });
    if (!worker.broker.startsWith('amqp')) {
      expect([
        reply.status,
        reply.cancellation,
        executions()
          .map(({ id }) => id)
          .includes(token),
      ]).toEqual(['CANCELLED', 'removed', false]);
      return;
    }
    expect([reply.status, reply.cancellation]).toEqual(['PENDING', 'requested']);
    await startWorker(parked);
    expect((await bridge.call('parked_status', { token, wait: 30 })).reply).toMatchObject({
      status: 'CANCELLED',
      cancellation: 'stopped',
    });
    expect(gate.finished()).toBe(false);
  });
}
