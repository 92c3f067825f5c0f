import { writeFileSync } from 'node:fs';
import { beforeAll, expect, test } from '@jest/globals';
import { prepareManifest } from '../support/bridge.js';
import { cli } from '../support/cli.js';
import { legacyOverHttp, startReplica, type Replica } from '../support/http.js';
import { executions, startRedis, startWorker, until } from '../support/index.js';
import { AGENT, ANN, consoleApi } from '../support/operator.js';
import { onRedis } from '../support/polling.js';

const properties = {
  scope: { default: 'ALL_CUSTOMERS' },
  days: { type: 'integer' },
  dry: { default: false },
};
const purge = {
  task: 'echo',
  approval: true,
  input_schema: { type: 'object', properties },
  positional: ['scope', 'days'],
  fixed: { key: 'hunter2' },
  headers: { secret: 'hunter2', tenant: { $claim: 'tenant' } },
  scopes: ['admin'],
  queue: 'cleanup',
  countdown: 0.1,
};
const flow = {
  approval: true,
  input_schema: { type: 'object', properties: { items: { type: 'array' } } },
  workflow: {
    chain: [
      { task: 'identity', each: { $arg: 'items' }, args: [{ $item: true }], queue: 'cleanup' },
      { task: 'echo', kwargs: { key: 'hunter2' }, headers: { step: 'hunter2' } },
    ],
  },
};
const agent = { token: AGENT, scopes: ['admin'], claims: { tenant: 'acme' } };

let celery: object;
let path: string;
let replica: Replica;
let call: Awaited<ReturnType<typeof legacyOverHttp>>['call'];

const manifestWith = (tool: object = {}, tokens: object = { agent }) => ({
  celery,
  exposure: 'adaptive',
  http: { auth: { tokens }, operators: { ann: ANN } },
  tools: { purge: { ...purge, ...tool }, flow },
});
const jobs = (manifest: object, ...args: string[]) =>
  cli(['jobs', ...args, '--manifest', prepareManifest(manifest).path]);
const ask = async () => (await call('purge', { days: 3 })).token!;

beforeAll(async () => {
  const deployment = onRedis(await startRedis());
  ({ celery } = deployment);
  ({ path } = prepareManifest(manifestWith()));
  [replica] = await Promise.all([
    startReplica(path),
    startWorker({ ...deployment.worker, queues: ['celery', 'cleanup'] }),
  ]);
  ({ call } = await legacyOverHttp(replica.url, AGENT));
});

/** The JSON and the text of `jobs show`, and the console's card. None may hold a value from the manifest. */
async function shown(token: string) {
  const [json, text, { body: card }] = await Promise.all([
    jobs(manifestWith(), 'show', token, '--json'),
    jobs(manifestWith(), 'show', token),
    consoleApi(replica, `jobs/${token}`),
  ]);
  expect(json.stdout + text.stdout + JSON.stringify(card)).not.toContain('hunter2');
  return { request: JSON.parse(json.stdout).request, text: text.stdout, card };
}

test('the operator sees what the worker gets, also after the wording of the tool is edited', async () => {
  const token = await ask();
  const { request, text, card } = await shown(token);
  expect(request).toEqual({
    arguments: { days: 3 },
    defaults: { scope: 'ALL_CUSTOMERS' },
    unsent_defaults: { dry: false },
    claims: { tenant: 'acme' },
    fixed: ['key'],
    headers: ['secret', 'tenant'],
    tasks: ['echo'],
    queue: 'cleanup',
    countdown: 0.1,
    expires_at: expect.any(String),
  });
  expect(text).toMatch(
    /^Defaults +\{\s+"scope": "ALL_CUSTOMERS"[^]*Headers +secret, tenant\nQueue +cleanup\nCountdown +0.1 s$/m,
  );
  expect(card.request).toMatchObject({ queue: 'cleanup', countdown: '0.1 s', headers: 'secret, tenant' });
  expect(card.blocks[1]).toMatchObject({ text: expect.stringContaining('ALL_CUSTOMERS') });

  const reworded = manifestWith({
    description: 'Deletes old orders.',
    annotations: { title: 'Purge' },
    input_schema: {
      type: 'object',
      properties: { ...properties, days: { type: 'integer', description: 'Age.' } },
    },
    exposure: 'polling',
    wait: 1,
  });
  expect(await jobs(reworded, 'approve', token)).toMatchObject({ code: 0 });
  const { result } = await call('job_result', { token, wait: 20 });
  expect(result).toEqual({ args: ['ALL_CUSTOMERS', 3], kwargs: { key: 'hunter2' } });
});

test("the operator sees a workflow's steps", async () => {
  const { request, text, card } = await shown((await call('flow', { items: [1, 2, 3] })).token!);
  expect([request.headers, request.workflow]).toEqual([
    ['step'],
    {
      chain: [
        { group: [{ task: 'identity', count: 3, queue: 'cleanup' }] },
        { task: 'echo', queue: 'celery' },
      ],
    },
  ]);
  const outline = '1. in parallel:\n   - identity, 3 times (queue: cleanup)\n2. echo (queue: celery)';
  expect(card.blocks).toContainEqual({ title: 'Workflow', text: outline });
  expect(text.replace(/^ {11}/gm, '')).toContain(outline);
});

test('a request shows a changed routing, and no default of a changed tool', async () => {
  const [token, workflow] = [await ask(), (await call('flow', { items: [1] })).token!];
  const edited = manifestWith({
    input_schema: { type: 'object', properties: { ...properties, scope: { default: 'ONE' } } },
  });
  const rerouted = { ...manifestWith(), celery: { ...celery, task_default_queue: 'other' } };
  const [changed, moved] = await Promise.all([jobs(edited, 'show', token), jobs(rerouted, 'show', workflow)]);
  expect(changed.stdout).toMatch(/^Problem +Deny the request.*definition of purge has changed/m);
  expect(changed.stdout).not.toContain('ONE');
  expect(moved.stdout).toMatch(/^Problem +Deny the request.*routing of flow has changed/m);
});

test('a request cannot be approved while its caller has no bearer token', async () => {
  const token = await ask();
  const problem = expect.stringMatching(
    /add agent to http.auth.tokens\. The caller agent no longer has a bearer token/,
  );
  const blocked = async () => (await consoleApi(replica, 'overview')).body.blocked.includes(token);
  const revoked = manifestWith({}, { other: 'token-of-another-agent' });
  writeFileSync(path, JSON.stringify(revoked));
  await until(blocked);
  const [show, approve, card, refused] = await Promise.all([
    jobs(revoked, 'show', token),
    jobs(revoked, 'approve', token),
    consoleApi(replica, `jobs/${token}`),
    consoleApi(replica, `jobs/${token}/approve`, {}),
  ]);
  expect([show.stdout, approve.stderr, card.body.request.problem]).toEqual([problem, problem, problem]);
  expect([approve.code, refused.status, executions().some(({ id }) => id === token)]).toEqual([
    1,
    409,
    false,
  ]);

  writeFileSync(path, JSON.stringify(manifestWith()));
  await until(async () => !(await blocked()));
  expect((await consoleApi(replica, `jobs/${token}/approve`, {})).status).toBe(200);
  expect((await call('job_result', { token, wait: 20 })).status).toBe('COMPLETED');
});
