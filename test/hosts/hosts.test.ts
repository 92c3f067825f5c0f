import { randomUUID } from 'node:crypto';
import { beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import {
  type Bridge,
  executions,
  newGate,
  type Reply,
  startBridge,
  startRedis,
  startWorker,
} from '../support/index.js';
import { startReplica } from '../support/http.js';
import { onRedis, run, tools } from '../support/polling.js';
import { type HostName, HOSTS, setUpHost } from './hosts.js';
import { followHints, type Step } from './model.js';

const ROWS = Array.from({ length: 1000 }, (_, id) => ({ id, customer: `Customer ${id}`, total: id * 1.25 }));

const schemaWith = (properties: object) => ({ type: 'object', properties, additionalProperties: false });
const add = { task: 'add', input_schema: schemaWith({ x: { type: 'number' }, y: { type: 'number' } }) };

const MANIFEST = {
  celery: { broker_url: '${SHOP_BROKER}', result_backend: '${SHOP_BACKEND}' },
  exposure: 'adaptive',
  tools: {
    add,
    approved_add: { ...add, approval: true },
    fail: { input_schema: schemaWith({ kind: { type: 'string' } }) },
    gate: { input_schema: schemaWith({ name: { type: 'string' } }) },
    rows: { task: 'echo', input_schema: schemaWith({}), fixed: { rows: ROWS } },
  },
};
const SHORT_POLLS = { ...MANIFEST, max_wait: 1 };

let env: NodeJS.ProcessEnv;
let markerBridge: Bridge;
let earlier = 0;

beforeAll(async () => {
  const { celery, worker } = onRedis(await startRedis());
  env = { SHOP_BROKER: celery.broker_url, SHOP_BACKEND: celery.result_backend };
  await startWorker({ ...worker, concurrency: 2 });
  markerBridge = await startBridge({ celery, tools: tools('sleep') });
});
beforeEach(() => void (earlier = executions().length));

/** Checks in the worker's log that this test ran the reply's job once, and no other job. */
async function expectRanOnce({ token }: Reply): Promise<void> {
  // A marker job, queued behind any duplicate.
  const marker = (await run(markerBridge, 'sleep', { seconds: 0.1 })).reply;
  expect(
    executions()
      .slice(earlier)
      .map(({ id }) => id),
  ).toEqual([token, marker.token]);
}

const pollsIn = (steps: Step[]) => steps.filter(({ name }) => name === 'job_status').length;

describe.each(Object.keys(HOSTS) as HostName[])('%s', (name) => {
  test('gets the result of a quick job in one call', async () => {
    const host = await setUpHost(name, MANIFEST, env);
    const reply = await host.run((model) => model.call({ name: 'add', args: { x: 2, y: 3 } }));
    expect(reply).toMatchObject({ status: 'COMPLETED', result: 5 });
    await expectRanOnce(reply);
  });

  test('follows a job through more than twelve polls', async () => {
    const [host, gate] = [await setUpHost(name, SHORT_POLLS, env), newGate()];
    const { steps, reply } = await host.run((model) =>
      followHints(model, { name: 'gate', args: { name: gate.name } }, (soFar) => {
        if (pollsIn(soFar) === 12) gate.open();
      }),
    );
    expect(reply).toMatchObject({ status: 'COMPLETED', result: 'opened' });
    expect(pollsIn(steps)).toBeGreaterThan(12);
    await expectRanOnce(reply);
  });

  test('shows the exception of a failed job', async () => {
    const host = await setUpHost(name, MANIFEST, env);
    const { reply } = await host.run((model) =>
      followHints(model, { name: 'fail', args: { kind: 'value' } }),
    );
    expect(reply).toMatchObject({
      status: 'FAILED',
      error: { code: 'task_failed', type: 'ValueError', message: 'bad input' },
    });
    await expectRanOnce(reply);
  });

  test('cancels a running job', async () => {
    const [host, gate] = [await setUpHost(name, SHORT_POLLS, env), newGate()];
    const { reply } = await host.run(async (model) => {
      const { token } = await model.call({ name: 'gate', args: { name: gate.name } });
      expect(token).toBeDefined();
      await gate.started();
      return followHints(model, { name: 'job_cancel', args: { token } });
    });
    expect(reply).toMatchObject({ status: 'CANCELLED', cancellation: 'stopped' });
    gate.open();
    await expectRanOnce(reply);
    expect(gate.finished()).toBe(false);
  });

  test('waits for an approval that comes after six polls', async () => {
    const host = await setUpHost(name, SHORT_POLLS, env);
    const { steps, reply } = await host.run((model) =>
      followHints(model, { name: 'approved_add', args: { x: 2, y: 3 } }, async (soFar) => {
        if (pollsIn(soFar) !== 6) return;
        expect(executions()).toHaveLength(earlier);
        expect(await host.mcpCelery('jobs', 'approve', soFar[0]!.reply.token!)).toMatchObject({ code: 0 });
      }),
    );
    expect(steps.slice(0, 7).map((step) => step.reply.approval)).toEqual(Array(7).fill('waiting'));
    expect(reply).toMatchObject({ status: 'COMPLETED', approval: 'granted', result: 5 });
    await expectRanOnce(reply);
  });

  test('shows every row of a paged result', async () => {
    const host = await setUpHost(name, MANIFEST, env);
    const { steps, reply } = await host.run((model) => followHints(model, { name: 'rows', args: {} }));
    const pages = steps.flatMap((step) => (step.reply.preview as { text: string } | undefined)?.text ?? []);
    expect(pages.length).toBeGreaterThan(2);
    expect(pages.join('').match(/"Customer \d+"/g)?.length).toBe(ROWS.length);
    expect(JSON.parse(pages.join('')).kwargs).toEqual({ rows: ROWS });
    await expectRanOnce(reply);
  });

  test('reaches a bridge over HTTP with a bearer token', async () => {
    const bearerToken = randomUUID();
    const { url } = await startReplica(
      { ...MANIFEST, http: { auth: { tokens: { agent: bearerToken } } } },
      env,
    );
    const host = await setUpHost(name, MANIFEST, {}, ['--url', url]);
    const reply = await host.run((model) => model.call({ name: 'add', args: { x: 2, y: 3 } }), {
      MCP_CELERY_TOKEN_SHOP: bearerToken,
    });
    expect(reply).toMatchObject({ status: 'COMPLETED', result: 5 });
    await expectRanOnce(reply);
  });

  test('tells the model of a variable that is not set', async () => {
    const host = await setUpHost(name, MANIFEST, env);
    const request = await host.run(async (model) => model.firstRequest, { ...env, SHOP_BROKER: undefined });
    expect(request).toMatch(/mcp-celery could not start[^"]*SHOP_BROKER/);
  });
});

test('codex gets a token by repeating a call that timed out', async () => {
  const [host, gate] = [await setUpHost('codex', MANIFEST, env), newGate()];
  host.editConfig((text) => text.replace(/tool_timeout_sec = \d+/, 'tool_timeout_sec = 5'));
  const start = { name: 'gate', args: { name: gate.name } };
  const { steps, reply } = await host.run(async (model) => {
    await expect(model.call(start)).rejects.toThrow(/timed out/);
    return followHints(model, start, () => gate.open());
  });
  expect(steps[0]!.reply).toMatchObject({ token: reply.token, status: 'RUNNING' });
  expect(reply).toMatchObject({ status: 'COMPLETED', result: 'opened' });
  await expectRanOnce(reply);
});
