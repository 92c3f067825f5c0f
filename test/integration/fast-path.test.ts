// Ordinary calls are answered without the SDK. One more parameter sends the same call through it, as the oracle.
import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { ordinaryCall } from '../../src/mcp/fast-path/parse.js';
import { serveCommand } from '../support/bridge.js';
import { defer } from '../support/cleanup.js';
import { post, startReplica, type Replica } from '../support/http.js';
import { startRedis, startWorker, until, type RedisServer } from '../support/index.js';
import { onRedis, tool, tools } from '../support/polling.js';

let redis: RedisServer;
const manifest = () => ({
  celery: onRedis(redis).celery,
  exposure: 'adaptive',
  tools: {
    ...tools('add', 'fail', 'identity'),
    strict: { task: 'add' },
    shown: tool('identity', { result_format: 'content' }),
    parked: tool('add', { queue: 'nobody', wait: 0 }),
    only_task: tool('add', { task_support: 'required' }),
  },
});

beforeAll(async () => {
  redis = await startRedis();
  await startWorker(onRedis(redis).worker);
});

const KEY = 'io.modelcontextprotocol/';
const envelope = (capabilities: unknown = {}, version = '2026-07-28') => ({
  [`${KEY}protocolVersion`]: version,
  [`${KEY}clientInfo`]: { name: 'test', version: '0' },
  [`${KEY}clientCapabilities`]: capabilities,
});
const withTasks = envelope({ extensions: { [`${KEY}tasks`]: {} } });

const CALLS: { name: string; arguments?: unknown }[] = [
  { name: 'add', arguments: { x: 1, y: 2 } },
  { name: 'identity', arguments: { value: { text: 'é\n\u2028😀', none: null } } },
  { name: 'shown', arguments: { value: [{ type: 'text', text: 'a' }] } },
  { name: 'fail', arguments: { kind: 'value' } },
  { name: 'parked' },
  { name: 'strict', arguments: { x: 1 } },
  { name: 'job_status', arguments: { token: 'unknown' } },
  { name: 'only_task' },
  { name: 'unknown' },
  { name: 'add', arguments: [1] },
];

const request = (params: object) => ({ jsonrpc: '2.0', id: 7, method: 'tools/call', params });
const comparable = (value: unknown): unknown =>
  JSON.parse(
    JSON.stringify(value)
      .replace(/[\da-f]{8}-[\da-f-]{27}/g, 'TOKEN')
      .replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, 'TIME'),
  );

async function expectAlike(send: (body: any) => Promise<unknown>, params: object) {
  const [plain, unusual] = [request(params), request({ ...params, unusual: true })];
  expect(ordinaryCall(unusual)).toBeUndefined();
  expect(comparable(await send(plain))).toEqual(comparable(await send(unusual)));
}

test('the calls that clients make are ordinary', () => {
  for (const _meta of [undefined, { progressToken: 1, traceparent: 'x' }, envelope(), withTasks])
    expect(ordinaryCall(request({ ...CALLS[0], _meta }))).toMatchObject({ name: 'add' });
});

test.each([
  ['2025', undefined],
  ['2026', envelope()],
])("over stdio in %s, answers are the SDK's", async (_, _meta) => {
  const { command, args, env } = serveCommand(manifest());
  const child = spawn(command, args, { env, stdio: ['pipe', 'pipe', 'ignore'] });
  defer(() => child.kill());
  const lines: string[] = [];
  createInterface({ input: child.stdout }).on('line', (line) => lines.push(line));
  async function send(body: object) {
    child.stdin.write(`${JSON.stringify(body)}\n`);
    return JSON.parse(await until(() => lines.shift()));
  }
  await send({ ...request({ _meta }), method: 'tools/list' });
  for (const call of CALLS) await expectAlike(send, { ...call, _meta });
  for (const other of [undefined, withTasks, envelope('none'), envelope({}, '2030-01-01')])
    await expectAlike(send, { name: 'parked', _meta: other });
});

describe('over HTTP', () => {
  let replica: Replica;
  beforeAll(async () => {
    replica = await startReplica(manifest());
  });

  const sender = (headers: Record<string, string>) => async (body: object) => {
    const answer = await post(replica.url, headers, body);
    const type = answer.headers['content-type'];
    const texts = type === 'text/event-stream' ? answer.text.match(/(?<=\ndata: )[^\n]*/g)! : [answer.text];
    return { status: answer.status, type, messages: texts.map((text) => JSON.parse(text)) };
  };
  const modern = (name: string) => ({
    'mcp-protocol-version': '2026-07-28',
    'mcp-method': 'tools/call',
    'mcp-name': name,
  });

  test.each(CALLS)("the answer to %j is the SDK's", async (call) => {
    await expectAlike(sender({ 'mcp-protocol-version': '2025-11-25' }), call);
    await expectAlike(sender(modern(call.name)), { ...call, _meta: envelope() });
  });

  test.each<[Record<string, string>, unknown]>([
    [modern('parked'), withTasks],
    [modern('parked'), undefined],
    [modern('parked'), envelope('none')],
    [modern('parked'), envelope({}, '2030-01-01')],
    [modern('other'), envelope()],
    [{ ...modern('parked'), 'mcp-method': 'tools/list' }, envelope()],
    [{ ...modern('parked'), 'content-type': 'text/plain' }, envelope()],
    [{}, envelope()],
    [{}, undefined],
    [{}, { progressToken: {} }],
    [{ 'mcp-protocol-version': '2020-01-01' }, undefined],
    [{ accept: 'application/json' }, undefined],
  ])('with the headers %j and the metadata %j, both paths accept or refuse alike', async (headers, _meta) => {
    await expectAlike(sender(headers), { name: 'parked', _meta });
  });
});
