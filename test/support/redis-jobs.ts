import { expect } from '@jest/globals';
import { type Bridge, newGate, runPython, startBridge, startWorker, type WorkerOptions } from './index.js';
import { start, statusWhen, tool, tools } from './polling.js';

export const TOOLS = { ...tools('add', 'gate'), parked: tool('add', { queue: 'parked' }) };

/** The workers' Celery version as a number: 5.4 is 504. */
export async function celeryVersion(): Promise<number> {
  const code = `from importlib.metadata import version; print(version('celery'))`;
  const [major = 0, minor = 0] = (await runPython(code)).split('.').map(Number);
  return major * 100 + minor;
}

/** A bridge and a worker that share these settings. */
export async function deploy(
  settings: { broker_url: string; result_backend: string; [name: string]: unknown },
  { manifest, worker }: { manifest?: object; worker?: Partial<WorkerOptions> } = {},
): Promise<Bridge> {
  const { broker_url: broker, result_backend: backend, ...config } = settings;
  const [bridge] = await Promise.all([
    startBridge({ celery: settings, tools: TOOLS, ...manifest }),
    startWorker({ broker, backend, config, ...worker }),
  ]);
  return bridge;
}

export async function runningJob(bridge: Bridge) {
  const gate = newGate();
  const token = await start(bridge, 'gate', { name: gate.name });
  await gate.started();
  return { gate, token };
}

/** Uses every path to Redis: queues, control commands and their replies, results and the ledger. */
export async function expectJobsToWork(bridge: Bridge): Promise<void> {
  const { gate, token } = await runningJob(bridge);
  await statusWhen(bridge, 'gate', token, ({ status }) => status === 'RUNNING');
  await gate.progress({ current: 1, total: 4 });
  await statusWhen(bridge, 'gate', token, ({ progress }) => progress === 0.25);
  gate.open();
  expect((await bridge.call('gate_result', { token, wait: 20 })).reply.result).toBe('opened');

  const doomed = await runningJob(bridge);
  await bridge.call('gate_cancel', { token: doomed.token });
  const stopped = await bridge.call('gate_status', { token: doomed.token, wait: 20 });
  expect(stopped.reply).toMatchObject({ status: 'CANCELLED', cancellation: 'stopped' });
  expect(doomed.gate.finished()).toBe(false);

  const removed = await bridge.call('parked_cancel', { token: await start(bridge, 'parked') });
  expect(removed.reply).toMatchObject({ status: 'CANCELLED', cancellation: 'removed' });
}

/** Expects a start to be `unavailable` with these settings, with no password leaked. Returns the error message. */
export async function startErrorMessage(celery: object): Promise<string> {
  const bridge = await startBridge({ celery, tools: TOOLS });
  const { error } = (await bridge.call('add_start', { x: 1, y: 2 })).reply;
  await bridge.close();
  expect(error?.code).toBe('unavailable');
  expect(`${error?.message} ${bridge.stderr()}`).not.toContain('hunter2');
  return error!.message;
}
