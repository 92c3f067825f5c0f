import { brotliCompressSync, constants } from 'node:zlib';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { CeleryBackend } from '../../src/index.js';
import { defer } from '../support/cleanup.js';
import { sqlalchemyBackend, sqliteFile } from '../support/databases.js';
import { newGate, startBridge, startRedis, type RedisServer } from '../support/index.js';
import { cli } from '../support/cli.js';
import { prepareManifest } from '../support/bridge.js';
import { HUGE, largeResultSuite, LIMIT, LONG, wholeResult } from '../support/large-suite.js';
import { tool } from '../support/polling.js';

let redis: RedisServer;
beforeAll(async () => {
  redis = await startRedis();
});

const bytesSent = async () =>
  Number(/total_net_output_bytes:(\d+)/.exec(await redis.client().info('stats'))![1]);

describe('results in Redis', () => {
  const deployed = largeResultSuite(() => {
    const url = redis.url(0);
    return { broker: url, celery: { result_backend: url }, worker: { backend: url } };
  });

  test('a poll does not download a huge progress state', async () => {
    const { jobs } = deployed;
    const gate = newGate();
    const token = await jobs.start('report', { size: HUGE, name: gate.name });
    await jobs.waitForMessage(token, 'too large to read');
    const before = await bytesSent();
    for (let poll = 0; poll < 10; poll++) expect((await jobs.status(token)).status).toBe('RUNNING');
    // The one push may still be on its way.
    expect((await bytesSent()) - before).toBeLessThan(HUGE * 1.2);
    gate.open();
  });

  test('job_status does not download a result that its reply has no room for', async () => {
    const { jobs } = deployed;
    const token = await jobs.start('filler', { size: LONG });
    await jobs.ended(token);
    const before = await bytesSent();
    for (let poll = 0; poll < 10; poll++) expect((await jobs.status(token)).message).toContain('job_result');
    // The one push may still be on its way.
    expect((await bytesSent()) - before).toBeLessThan(LONG * 1.2);
  });

  test("a long result is whole as a workflow's, and outlives its key with result_ttl", async () => {
    const { jobs, bridge } = deployed;
    const tokens = [await jobs.start('last'), await jobs.start('copied', { size: LONG })];
    await Promise.all(tokens.map(jobs.ended));
    expect(await redis.client(0).del(`celery-task-meta-${tokens[1]}`)).toBe(1);
    for (const [index, name] of ['last', 'copied'].entries())
      expect((await wholeResult(bridge, tokens[index]!, name)) === 'x'.repeat(LONG)).toBe(true);
  });
});

describe('results in SQLite', () => {
  largeResultSuite(async () => ({ broker: redis.url(1), ...(await sqlalchemyBackend(sqliteFile())) }));

  test('follow is refused by doctor and at the start until the table has a children column', async () => {
    const db = sqliteFile();
    await db.query('CREATE TABLE celery_taskmeta (task_id, status, result, traceback)');
    const manifest = {
      celery: { broker_url: redis.url(5), result_backend: `db+${db.url}` },
      exposure: 'adaptive',
      tools: { split: tool('split', { follow: true, wait: 0 }) },
    };
    const { path, env } = prepareManifest(manifest);
    const [bridge, doctor] = await Promise.all([
      startBridge(manifest),
      cli(['doctor', '--manifest', path], { env }),
    ]);
    expect(doctor).toMatchObject({ code: 1, stdout: expect.stringContaining('no children column') });
    expect((await bridge.call('split')).reply.error?.message).toMatch(/^Nothing was sent.*Celery 5\.7/);
    expect(await redis.client(5).llen('celery')).toBe(0);
    await db.query('ALTER TABLE celery_taskmeta ADD COLUMN children');
    expect((await bridge.call('split')).reply.status).toBe('PENDING');
  });
});

describe('rpc:// on Redis', () => {
  largeResultSuite(() => ({
    broker: redis.url(4),
    celery: { result_backend: 'rpc://' },
    worker: { backend: 'rpc://' },
  }));
});

describe('callbacks on Redis', () => {
  largeResultSuite(() => ({ broker: redis.url(2), callback: 'result' }), { byCallback: true });

  test('leave no message in their queue', async () => {
    const client = redis.client(2);
    const lists = await client.keys('mcp-celery.outcomes.*');
    const messages = await Promise.all(lists.map((list) => client.lrange(list, 0, -1)));
    expect(new Set(messages.flat())).toEqual(new Set(['']));
  });
});

describe('a CeleryBackend of a program', () => {
  const record = (status: string, result: unknown, more = {}) =>
    JSON.stringify({ status, result, traceback: null, children: [], ...more });
  function open(url: string) {
    const backend = new CeleryBackend({ broker_url: url, result_backend: url });
    defer(() => backend.close());
    const ignore = () => Promise.resolve();
    backend.open({
      report: ignore,
      deliver: ignore,
      ledgerId: () => Promise.resolve('id'),
      maxResultSize: LIMIT,
    });
    return backend;
  }
  const store = (token: string, value: string | Buffer) =>
    redis.client(3).set(`celery-task-meta-${token}`, value);

  test('reads the states of many long results without downloading them', async () => {
    const tokens = ['a', 'b', 'c', 'd', 'e', 'huge'];
    for (const token of tokens)
      await store(token, record('SUCCESS', 'x'.repeat(token === 'huge' ? HUGE : LONG)));
    const [backend, before] = [open(redis.url(3)), await bytesSent()];
    const states = await backend.status(tokens);
    expect((await bytesSent()) - before).toBeLessThan(200_000);
    expect(states.map(({ status }) => status)).toEqual(tokens.map(() => 'COMPLETED'));
    expect(states.at(-1)?.error?.message).toContain(`is ${record('SUCCESS', '').length + HUGE} bytes`);
    expect(await backend.result('a')).toHaveLength(LONG);
    await expect(backend.result('huge')).rejects.toMatchObject({ code: 'too_large' });
  });

  test('finds the state in a compressed record, and a short result before a huge field', async () => {
    const params = { [constants.BROTLI_PARAM_QUALITY]: 1 };
    const compressed = (text: string) =>
      Buffer.concat([
        Buffer.from('\0celery-compressed\0application/x-brotli\0'),
        brotliCompressSync(text, { params }),
      ]);
    const huge = 'x'.repeat(HUGE);
    await store('done', compressed(record('SUCCESS', huge)));
    await store('busy', compressed(record('SUCCESSFUL_SO_FAR', huge)));
    await store('args', record('SUCCESS', 7, { args: [huge] }));
    await store(
      'traced',
      record('FAILURE', { exc_type: 'KeyError', exc_message: ['k'] }, { traceback: huge }),
    );
    await store('sorted', JSON.stringify({ result: { status: 'SUCCESS', huge }, status: 'PROGRESS' }));
    await redis.client(3).lpush('celery-task-meta-list', 'not a result');
    expect(
      await open(redis.url(3)).status(['list', 'done', 'busy', 'args', 'traced', 'sorted']),
    ).toMatchObject([
      { status: 'COMPLETED', error: { code: 'too_large' } },
      { status: 'RUNNING' },
      { status: 'COMPLETED', result: 7 },
      { status: 'FAILED', error: { type: 'KeyError', message: 'k' } },
      { status: 'PENDING', error: { code: 'unreadable_result' } },
    ]);
  });

  test.each(['-@scripting', '-getrange'])('reads results as a user with %s', async (rule) => {
    await redis.client().acl('SETUSER', 'reader', 'reset', 'on', '>secret', '~*', '&*', '+@all', rule);
    await store('over', record('SUCCESS', 'x'.repeat(HUGE)));
    await store('small', record('SUCCESS', 1));
    expect(
      await open(redis.url(3).replace('//', '//reader:secret@')).status(['over', 'small']),
    ).toMatchObject([
      { status: 'COMPLETED', error: { code: 'too_large' } },
      { status: 'COMPLETED', result: 1 },
    ]);
  });
});
