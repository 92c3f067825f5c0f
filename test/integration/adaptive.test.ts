import { join } from 'node:path';
import { beforeAll, describe, expect, test } from '@jest/globals';
import {
  executions,
  newGate,
  startBridge,
  startRedis,
  startWorker,
  tempDir,
  until,
} from '../support/index.js';
import type { Bridge, RedisServer, Reply } from '../support/index.js';
import { onRedis, tool, tools } from '../support/polling.js';

let redis: RedisServer;
let bridge: Bridge;

const text = { $defs: { text: { type: 'string' } }, $ref: '#/$defs/text' };
const manifest = (options = {}) => ({
  celery: onRedis(redis).celery,
  exposure: 'adaptive',
  tools: {
    ...tools('add', 'gate'),
    hasty: tool('gate', { wait: 0, output_schema: text, annotations: { readOnlyHint: true } }),
    locked: tool('gate', { wait: 0, cancel: false }),
    typed: tool('add', { output_schema: text }),
    once: tool('echo', { deduplicate: 600 }),
    once_failing: tool('fail', { deduplicate: 600 }),
    once_parked: tool('add', { deduplicate: 600, wait: 0, queue: 'nobody' }),
    briefly: tool('echo', { deduplicate: 0.5 }),
  },
  ...options,
});

beforeAll(async () => {
  redis = await startRedis();
  [bridge] = await Promise.all([startBridge(manifest()), startWorker(onRedis(redis).worker)]);
  // From here on the client checks replies against the output schemas.
  await bridge.client.listTools();
});

async function running(name = 'hasty') {
  const gate = newGate();
  const { isError, reply } = await bridge.call(name, { name: gate.name });
  expect([isError, reply.message]).toEqual([false, expect.stringContaining('job_status')]);
  await gate.started();
  return { gate, token: reply.token! };
}

test('a quick job is one call', async () => {
  expect((await bridge.call('add', { x: 1, y: 2 })).reply).toEqual({
    token: expect.any(String),
    status: 'COMPLETED',
    result: 3,
  });
});

test('a waiting call gets progress, and one that is abandoned does not lose the job', async () => {
  const gate = newGate();
  const abandon = new AbortController();
  const seen: number[] = [];
  const call = bridge.client.callTool({ name: 'gate', arguments: { name: gate.name } }, undefined, {
    signal: abandon.signal,
    onprogress: ({ progress }) => seen.push(progress),
  });
  for (const percent of [25, 25, 10, 60]) await gate.progress({ percent });
  await until(() => seen.includes(0.6));
  expect(seen.filter(Boolean)).toEqual([0.25, 0.6]);
  abandon.abort();
  await expect(call).rejects.toThrow(/abort/i);

  const [row] = (await bridge.call('job_list')).reply.jobs as Reply[];
  expect(row).toMatchObject({ tool: 'gate', status: 'RUNNING', arguments: `{"name":"${gate.name}"}` });
  gate.open();
  expect((await bridge.call('job_status', { token: row!.token, wait: 30 })).reply.result).toBe('opened');
});

test('job_status waits for any or all of several jobs', async () => {
  const [a, b] = [await running(), await running()];
  const tokens = [a.token, 'nope', b.token];
  a.gate.open();
  expect((await bridge.call('job_status', { tokens, wait: 30, until: 'any' })).reply.jobs).toMatchObject([
    { result: 'opened' },
    { token: 'nope', error: { code: 'not_found' } },
    { status: expect.stringMatching(/PENDING|RUNNING/) },
  ]);
  const all = bridge.call('job_status', { tokens, wait: 30 });
  b.gate.open();
  expect((await all).reply.jobs).toMatchObject([{ result: 'opened' }, {}, { result: 'opened' }]);
  expect((await bridge.call('job_status')).reply.error?.code).toBe('invalid_arguments');
});

test("job_cancel cancels, unless the job's tool forbids it", async () => {
  const [open, locked] = [await running(), await running('locked')];
  await bridge.call('job_cancel', { token: open.token });
  expect((await bridge.call('job_status', { token: open.token, wait: 30 })).reply.status).toBe('CANCELLED');
  expect((await bridge.call('job_cancel', { token: locked.token })).reply.error?.message).toMatch(
    /cannot be cancelled/,
  );
});

test('output schemas and annotations reach the client, which accepts every kind of reply', async () => {
  expect((await bridge.client.listTools()).tools.find(({ name }) => name === 'hasty')).toMatchObject({
    annotations: { readOnlyHint: true },
    outputSchema: { type: 'object', properties: { result: { $ref: '#/properties/result/$defs/text' } } },
  });
  await running();
  expect((await bridge.call('typed', { x: 'a', y: 'b' })).reply.result).toBe('ab');
  expect((await bridge.call('typed', { x: 'a', y: 1 })).reply.error?.type).toBe('TypeError');
  expect(await bridge.call('typed', { x: 1, y: 2 })).toMatchObject({
    isError: false,
    reply: {
      status: 'COMPLETED',
      preview: { text: '3' },
      message: expect.stringContaining('must be string'),
    },
  });
});

test('a schema that a host would drop is named in the log, with the host', async () => {
  const input_schema = { anyOf: [{ required: ['x'] }, { required: ['y'] }], properties: { x: {}, y: {} } };
  const warned = await startBridge(manifest({ tools: { either: { input_schema } } }));
  const line = await until(() =>
    warned
      .stderr()
      .split('\n')
      .find((it) => it.includes('either')),
  );
  expect(line).toContain('Claude');
});

describe.each(['Redis', 'a file'])('with the ledger in %s', (kind) => {
  let bridges: [Bridge, Bridge];

  beforeAll(async () => {
    const state_url = kind === 'Redis' ? redis.url(2) : `sqlite:///${join(tempDir(), 'ledger.db')}`;
    bridges = await Promise.all([startBridge(manifest({ state_url })), startBridge(manifest({ state_url }))]);
  });

  const tokenOf = async (name: string, args = {}, on = 0) =>
    (await bridges[on % 2]!.call(name, args)).reply.token;

  test('job_list pages through the jobs, newest first', async () => {
    const tokens = [];
    for (const x of [1, 2, 3]) tokens.unshift(await tokenOf('add', { x, y: 0 }));
    const first = (await bridges[1].call('job_list', { limit: 2 })).reply;
    const second = (await bridges[1].call('job_list', { limit: 2, cursor: first.next_cursor })).reply;
    expect([first, second].flatMap((page) => page.jobs as Reply[]).map(({ token }) => token)).toEqual(tokens);
    expect(second.next_cursor).toBeUndefined();
  });

  test('the same call from two processes at once runs once', async () => {
    const calls = Array.from({ length: 20 }, (_, n) =>
      tokenOf('once', n % 3 ? { kind, b: 2 } : { b: 2, kind }, n),
    );
    const tokens = [...new Set(await Promise.all(calls))];
    expect(tokens).toEqual([expect.any(String)]);
    expect(executions().filter(({ id }) => id === tokens[0])).toHaveLength(1);
    expect((await bridges[0].call('once', { kind, b: 2 })).reply.message).toMatch(
      /same call was made before/,
    );
    expect(await tokenOf('once', { kind, b: 3 })).not.toBe(tokens[0]);
  });

  test('a failed or cancelled job is no duplicate, nor one from before the window', async () => {
    expect(await tokenOf('once_failing', { kind: 'value' })).not.toBe(
      await tokenOf('once_failing', { kind: 'value' }),
    );
    const parked = await tokenOf('once_parked');
    expect(await tokenOf('once_parked')).toBe(parked);
    await bridges[0].call('job_cancel', { token: parked });
    expect(await tokenOf('once_parked')).not.toBe(parked);
    const early = await tokenOf('briefly');
    await until(async () => (await tokenOf('briefly')) !== early);
  });
});
