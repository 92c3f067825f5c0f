// The fast path must answer as the SDK does. Each call is sent twice: as it is, and with an extra parameter that
// forces it through the SDK. The bridge's debug log shows which requests took the fast path.
import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { parseSimpleCall } from '../../src/mcp/fast-path/parse.js';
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

type Path = 'fast path' | 'SDK';

const CALLS: [Path, { name: string; arguments?: unknown }][] = [
  ['fast path', { name: 'add', arguments: { x: 1, y: 2 } }],
  ['fast path', { name: 'identity', arguments: { value: { text: 'é\n\u2028😀', none: null } } }],
  ['fast path', { name: 'shown', arguments: { value: [{ type: 'text', text: 'a' }] } }],
  ['fast path', { name: 'fail', arguments: { kind: 'value' } }],
  ['fast path', { name: 'parked' }],
  ['fast path', { name: 'strict', arguments: { x: 1 } }],
  ['fast path', { name: 'job_status', arguments: { token: 'unknown' } }],
  ['SDK', { name: 'only_task' }],
  ['SDK', { name: 'unknown' }],
  ['SDK', { name: 'add', arguments: [1] }],
];
const DEBUG = { MCP_CELERY_LOG_LEVEL: 'debug' };

let lastId = 0;
const request = (params: object, id = ++lastId) => ({ jsonrpc: '2.0', id, method: 'tools/call', params });
const comparable = (value: unknown): unknown =>
  JSON.parse(
    JSON.stringify(value)
      .replace(/[\da-f]{8}-[\da-f-]{27}/g, 'TOKEN')
      .replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, 'TIME'),
  );

interface Connection {
  send: (body: object) => Promise<unknown>;
  /** Sends a request that always takes the fast path, and returns the log once it has that request's line. */
  flushedLog: () => Promise<string>;
}

const fastPathCount = (log: string, id: number) =>
  log.split(`"id":${id},"msg":"Answering on the fast path."`).length - 1;

const logFlusher = (send: Connection['send'], log: () => string, _meta?: object) => async () => {
  const marker = request({ name: 'job_status', arguments: { token: 'unknown' }, _meta });
  await send(marker);
  await until(() => fastPathCount(log(), marker.id) > 0, 5000);
  return log();
};

async function expectSameAnswer({ send, flushedLog }: Connection, path: Path, params: object) {
  const simple = request(params);
  const forced = request({ ...params, extra: true }, simple.id);
  const expected = comparable(await send(forced));
  expect(fastPathCount(await flushedLog(), simple.id)).toBe(0);
  expect(comparable(await send(simple))).toEqual(expected);
  expect(fastPathCount(await flushedLog(), simple.id) > 0 ? 'fast path' : 'SDK').toBe(path);
}

test('the calls that clients make are simple calls', () => {
  for (const _meta of [undefined, { progressToken: 1, traceparent: 'x' }, envelope(), withTasks])
    expect(parseSimpleCall(request({ ...CALLS[0]![1], _meta }))).toMatchObject({ name: 'add' });
});

test.each([
  ['2025', undefined],
  ['2026', envelope()],
])("over stdio in %s, answers are the SDK's", async (_, _meta) => {
  const { command, args, env } = serveCommand(manifest(), DEBUG);
  const child = spawn(command, args, { env });
  defer(() => child.kill());
  const lines: string[] = [];
  let log = '';
  child.stderr.on('data', (text) => (log += text));
  createInterface({ input: child.stdout }).on('line', (line) => lines.push(line));
  async function send(body: object) {
    child.stdin.write(`${JSON.stringify(body)}\n`);
    return JSON.parse(await until(() => lines.shift()));
  }
  await send({ ...request({ _meta }), method: 'tools/list' });
  const connection = { send, flushedLog: logFlusher(send, () => log, _meta) };
  for (const [path, call] of CALLS) await expectSameAnswer(connection, path, { ...call, _meta });
  // A call in the other protocol version than the connection's is left to the SDK.
  await expectSameAnswer(connection, _meta ? 'SDK' : 'fast path', { name: 'parked' });
  await expectSameAnswer(connection, _meta ? 'fast path' : 'SDK', { name: 'parked', _meta: withTasks });
  for (const invalid of [envelope('none'), envelope({}, '2030-01-01')])
    await expectSameAnswer(connection, 'SDK', { name: 'parked', _meta: invalid });
});

describe('over HTTP', () => {
  let replica: Replica;
  beforeAll(async () => {
    replica = await startReplica(manifest(), DEBUG);
  });

  const sender = (headers: Record<string, string>) => async (body: object) => {
    const answer = await post(replica.url, headers, body);
    const type = answer.headers['content-type'];
    const texts = type === 'text/event-stream' ? answer.text.match(/(?<=\ndata: )[^\n]*/g)! : [answer.text];
    return { status: answer.status, type, messages: texts.map((text) => JSON.parse(text)) };
  };
  const over = (headers: Record<string, string>): Connection => ({
    send: sender(headers),
    flushedLog: logFlusher(sender({}), () => replica.output()),
  });
  const modern = (name: string) => ({
    'mcp-protocol-version': '2026-07-28',
    'mcp-method': 'tools/call',
    'mcp-name': name,
  });

  test.each(CALLS)("the %s gives the SDK's answer to %j", async (path, call) => {
    await expectSameAnswer(over({ 'mcp-protocol-version': '2025-11-25' }), path, call);
    await expectSameAnswer(over(modern(call.name)), path, { ...call, _meta: envelope() });
  });

  test.each<[Path, Record<string, string>, unknown]>([
    ['fast path', modern('parked'), withTasks],
    ['SDK', modern('parked'), undefined],
    ['SDK', modern('parked'), envelope('none')],
    ['SDK', modern('parked'), envelope({}, '2030-01-01')],
    ['SDK', modern('other'), envelope()],
    ['SDK', { ...modern('parked'), 'mcp-method': 'tools/list' }, envelope()],
    ['SDK', { ...modern('parked'), 'content-type': 'text/plain' }, envelope()],
    ['SDK', {}, envelope()],
    ['fast path', {}, undefined],
    ['SDK', {}, { progressToken: {} }],
    ['SDK', { 'mcp-protocol-version': '2020-01-01' }, undefined],
    ['SDK', { accept: 'application/json' }, undefined],
  ])('the %s answers a call with the headers %j and the metadata %j', async (path, headers, _meta) => {
    await expectSameAnswer(over(headers), path, { name: 'parked', _meta });
  });
});
