import { join } from 'node:path';
import { readFileSync, writeFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { prepareManifest } from '../support/bridge.js';
import { callbackManifest, callbackSuite } from '../support/callback-suite.js';
import { cli } from '../support/cli.js';
import { legacyTasks, startModern } from '../support/clients.js';
import { sqlalchemyBackend, sqliteFile } from '../support/databases.js';
import { jobsOf } from '../support/adaptive-jobs.js';
import { fixtureEnv, sharedDir, testPython } from '../support/fixture.js';
import { newGate, startBridge, startRedis, startSqs, startWorker, tempDir, until } from '../support/index.js';
import type { SqsServer } from '../support/index.js';
import { run, start, statusWhen, tool, tools } from '../support/polling.js';

let sqs: SqsServer;

beforeAll(async () => {
  sqs = await startSqs();
});

async function doctor(manifest: object | string, env?: NodeJS.ProcessEnv) {
  const prepared = prepareManifest(manifest, env);
  return cli(['doctor', '--manifest', prepared.path], { env: prepared.env });
}

describe('callbacks, under a prefix that leaves no room for the whole default name', () => {
  callbackSuite(async () =>
    sqs.deployment({ region: 'eu-west-1', queue_name_prefix: 'notifications.production:blue.green-' }),
  );
});

describe('with a Redis result backend', () => {
  let manifest: object;

  beforeAll(async () => {
    const backend = (await startRedis()).url(1);
    const { celery, worker } = sqs.deployment({ queue_name_prefix: 'stored-' });
    await startWorker({ ...worker, backend, queues: ['celery', 'in.order.fifo'] });
    manifest = {
      celery: { ...celery, result_backend: backend },
      tools: {
        ...tools('echo', 'fail', 'gate'),
        ordered: tool('add', { queue: 'in.order.fifo' }),
        delayed: tool('add', { countdown: 1 }),
        once: tool('gate', { exposure: 'adaptive', wait: 0, deduplicate: 60 }),
      },
    };
  });

  test('jobs give results and exceptions, also from a FIFO queue and after a countdown', async () => {
    const bridge = await startBridge(manifest);
    const kwargs = { text: 'é😀\uffff' };
    expect((await run(bridge, 'echo', kwargs)).reply.result).toEqual({ args: [], kwargs });
    expect((await run(bridge, 'fail', { kind: 'value' })).reply.error?.type).toBe('ValueError');
    for (const _ of [1, 2]) expect((await run(bridge, 'ordered', { x: 1, y: 2 })).reply.result).toBe(3);
    const before = Date.now();
    expect((await run(bridge, 'delayed', { x: 2, y: 2 })).reply.result).toBe(4);
    expect(Date.now() - before).toBeGreaterThanOrEqual(1000);
    for (const line of bridge.stderr().split('\n').filter(Boolean)) expect(line).toMatch(/^\{/);
  });

  test('every kind of cancel is refused, and leaves the job and its duplicates as they were', async () => {
    const [bridge, modern] = await Promise.all([startBridge(manifest), startModern(manifest)]);
    const [jobs, legacy] = [jobsOf(bridge), legacyTasks(bridge.client)];
    const { gate, token } = await jobs.running('once');
    const refusal = 'SQS cannot cancel';

    expect((await jobs.cancel(token)).error?.message).toContain(refusal);
    await expect(legacy.cancel(token)).rejects.toThrow(refusal);
    await expect(modern.tasks.cancel(token)).rejects.toThrow(refusal);
    expect((await legacy.get(token)).status).toBe('working');
    expect((await modern.tasks.get(token)).status).toBe('working');
    expect(JSON.stringify(await jobs.status(token))).not.toMatch(/cancel/i);
    expect(await jobs.start('once', { name: gate.name })).toBe(token);

    gate.open();
    expect(await jobs.ended(token)).toEqual({ token, status: 'COMPLETED', result: 'opened' });
    expect((await jobs.cancel(token)).message).toContain('already ended');
  });

  test('a quiet job is explained without blaming the workers', async () => {
    await sqs.createQueue('stored-nobody');
    const bridge = await startBridge({ ...manifest, tools: { add: tool('add', { queue: 'nobody' }) } });
    const { message } = await statusWhen(bridge, 'add', await start(bridge, 'add'), (it) => it.message);
    expect(message).toContain('"nobody", which holds 1 message');
    expect(message).toContain('cannot inspect workers');
  });

  test('doctor passes, and finds a queue that is missing or would repeat a delayed job', async () => {
    await sqs.createQueue('stored-hasty', { VisibilityTimeout: '30' });
    const fine = await doctor(manifest);
    expect(fine).toMatchObject({ code: 0, stdout: expect.stringContaining('Every queue exists') });
    const faulty = { a: tool('add', { queue: 'typo' }), b: tool('add', { queue: 'hasty', countdown: 60 }) };
    const { code, stdout } = await doctor({ ...manifest, tools: faulty });
    expect(code).toBe(1);
    expect(stdout).toContain('SQS has no queue "stored-typo" in us-east-1');
    expect(stdout).toContain('visibility timeout of 30 s');
  });
});

test.each([
  ['a SQL backend', 'sql-', async () => (await sqlalchemyBackend(sqliteFile())).worker.backend!],
  ['rpc://', 'rpc-', async () => 'rpc://'],
])('results come through %s, in messages without base64', async (_, queue_name_prefix, backendUrl) => {
  const backend = await backendUrl();
  const { celery, worker } = sqs.deployment({ queue_name_prefix, sqs_base64_encoding: false });
  const [bridge] = await Promise.all([
    startBridge({ celery: { ...celery, result_backend: backend }, tools: tools('add') }),
    startWorker({ ...worker, backend }),
  ]);
  expect((await run(bridge, 'add', { x: 'é', y: '\uffff' })).reply.result).toBe('é\uffff');
});

describe('predefined queues', () => {
  async function init(config: object) {
    const [cwd, env] = [tempDir(), fixtureEnv({ FIXTURE_CONFIG: JSON.stringify(config) })];
    const args = ['init', '-A', 'fixture', '--python', testPython, '--include', 'add', '--include', 'fail'];
    const { stdout } = await cli(args, { cwd, env });
    const path = join(cwd, 'tasks.yaml');
    const text = readFileSync(path, 'utf8');
    return { stdout, path, text, manifest: parse(text) };
  }

  test('with none for the bridge, init writes no callback, and both it and doctor say what to do', async () => {
    const predefined_queues = await sqs.predefine(['full-celery', 'full-of-another-service']);
    const broker_transport_options = { queue_name_prefix: 'full-', predefined_queues };
    const { stdout, path, text, manifest } = await init({
      broker_url: 'sqs://',
      broker_transport: 'sqs',
      broker_transport_options,
    });
    const advice = 'Make the queue full-mcp-celery-outcomes';
    expect(manifest.celery).toEqual({ broker_url: 'sqs://', broker_transport_options });
    expect(manifest.callback).toBeUndefined();
    expect(stdout).toContain(advice);
    expect(await doctor(path)).toMatchObject({ code: 0, stdout: expect.stringContaining(advice) });

    writeFileSync(path, `${text}\ncallback: status\n`);
    expect(await doctor(path)).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/celery\.callback_queue: .*Make the queue/),
    });
  });

  test('with one, init leaves the keys to variables, and its manifest gives outcomes', async () => {
    const queues = await sqs.predefine(['spare-celery', 'spare-mcp-celery.fifo']);
    Object.assign(queues['spare-celery']!, { access_key_id: 'own-id', secret_access_key: 'hunter2' });
    const { worker } = sqs.deployment({ queue_name_prefix: 'spare-', predefined_queues: queues });
    const [{ stdout, path, text, manifest }] = await Promise.all([
      init({ ...worker.config, broker_url: 'sqs://' }),
      startWorker(worker),
    ]);
    expect(manifest).toMatchObject({ callback: 'status', celery: { callback_queue: 'mcp-celery.fifo' } });
    expect(stdout + text).not.toMatch(/hunter2|own-id/);

    const env = {
      BROKER_PREDEFINED_QUEUES_SPARE_CELERY_ACCESS_KEY_ID: 'own-id',
      BROKER_PREDEFINED_QUEUES_SPARE_CELERY_SECRET_ACCESS_KEY: 'hunter2',
    };
    expect((await doctor(path, env)).code).toBe(0);
    const bridge = await startBridge(path, { env });
    expect((await bridge.call('add', { x: 1, y: 2 })).reply.status).toBe('COMPLETED');
    expect((await bridge.call('fail', { kind: 'value' })).reply.status).toBe('FAILED');
    await until(async () => (await sqs.length('spare-mcp-celery.fifo')) === 0);
  });

  test('a callback queue that is listed and does not exist refuses the start', async () => {
    const predefined_queues = { ...(await sqs.predefine(['celery'])), gone: { url: sqs.urlOf('gone') } };
    const { celery } = sqs.deployment({ predefined_queues }, { callback_queue: 'gone' });
    const bridge = await startBridge(callbackManifest(celery));
    const { reply } = await bridge.call('gate', { name: newGate().name });
    expect(reply).toEqual({
      error: { code: 'unavailable', message: expect.stringContaining('no queue "gone"') },
    });
    expect(await sqs.length('celery')).toBe(0);
  });
});

test('doctor warns of a redrive policy on the callback queue', async () => {
  await Promise.all(['redrive-celery', 'redrive-dead'].map((name) => sqs.createQueue(name)));
  const deadLetterTargetArn = (await sqs.attributes('redrive-dead')).QueueArn;
  await sqs.createQueue('redrive-own', {
    RedrivePolicy: JSON.stringify({ deadLetterTargetArn, maxReceiveCount: 3 }),
  });
  const warns = async (callback_queue: string) => {
    const { celery } = sqs.deployment({ queue_name_prefix: 'redrive-' }, { callback_queue });
    return (await doctor(callbackManifest(celery))).stdout.includes('has a redrive policy');
  };
  expect(await Promise.all(['own', 'plain'].map(warns))).toEqual([true, false]);
});

test('a failure that is not acknowledged runs again, and the reply says so', async () => {
  const backend = (await startRedis()).url(1);
  const { celery, worker } = sqs.deployment({ queue_name_prefix: 'unacked-' });
  // Without a redrive policy, kombu 5.7 deletes a rejected message.
  await sqs.createQueue('dead-letters');
  const deadLetterTargetArn = (await sqs.attributes('dead-letters')).QueueArn;
  const RedrivePolicy = JSON.stringify({ deadLetterTargetArn, maxReceiveCount: 5 });
  await sqs.createQueue('unacked-celery', { VisibilityTimeout: '3', RedrivePolicy });
  await startWorker({ ...worker, backend, app: 'acks_app' });
  const unacked = tool('unacked', { acks_late: true, acks_on_failure_or_timeout: false, wait: 0 });
  const jobs = jobsOf(
    await startBridge({
      celery: { ...celery, result_backend: backend },
      exposure: 'adaptive',
      tools: { unacked },
    }),
  );
  writeFileSync(join(sharedDir(), 'on-sqs.open'), '');
  const token = await jobs.start('unacked', { name: 'on-sqs', how: 'raise' });
  expect(await jobs.ended(token)).toMatchObject({
    error: { type: 'ValueError' },
    message: expect.stringMatching(/^Do not start this job again yet/),
  });
  const { late } = await jobs.waitForReply(token, (reply) => reply.late);
  expect(late).toEqual({ status: 'COMPLETED', result: 'second run' });
});
