// What Codex, Gemini CLI and opencode need of replies. The client sends what each host is known to send.
import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { serveCommand } from '../support/bridge.js';
import { defer } from '../support/cleanup.js';
import { startReplica } from '../support/http.js';
import { newGate, startRedis, startWorker, until, type RedisServer, type Reply } from '../support/index.js';
import { onRedis, tool, tools } from '../support/polling.js';

const CODEX = 'codex-mcp-client';
const CODEX_CUTS_AT_BYTES = 11_800;
const CODEX_REASON = 'MCP request cancelled by caller';
/** 20,000 characters of JSON, which the default `max_result_chars` lets through whole. */
const ROWS = Array.from({ length: 700 }, (_, id) => ({ id, name: '"倉庫"\\😀' }));

let redis: RedisServer;
const manifest = (options = {}) => ({
  celery: onRedis(redis).celery,
  exposure: 'adaptive',
  tools: {
    ...tools('identity', 'echo', 'gate'),
    hasty: tool('gate', { wait: 0 }),
    once: tool('echo', { deduplicate: 60 }),
    declares: tool('echo', {
      input_schema: {
        type: 'object',
        properties: { wait_for_previous: { enum: [true, false], default: false } },
      },
    }),
    parked: tool('echo', { queue: 'nobody', wait: 0, cancel: false }),
    slow: tool('echo', { queue: 'nobody', wait: 0.3 }),
    four: tool('echo', { queue: 'nobody', exposure: 'polling' }),
    guarded: tool('echo', { approval: true }),
    misfit: tool('identity', { output_schema: { type: 'string' } }),
    shown: tool('identity', { result_format: 'content' }),
  },
  ...options,
});

/** A stdio client that gives its name in `initialize`, or in each request as in protocol 2026-07-28. */
async function connect(name: string, era: 2025 | 2026, options = {}) {
  const { command, args, env } = serveCommand(manifest(options));
  const child = spawn(command, args, { env, stdio: ['pipe', 'pipe', 'ignore'] });
  defer(() => child.kill());
  const waiting = new Map<number, (result: any) => void>();
  createInterface({ input: child.stdout }).on('line', (line) => {
    const { id, result, error } = JSON.parse(line);
    waiting.get(id)?.(result ?? error);
  });
  const clientInfo = { name, version: '0' };
  const _meta =
    era === 2025
      ? undefined
      : {
          'io.modelcontextprotocol/protocolVersion': '2026-07-28',
          'io.modelcontextprotocol/clientInfo': clientInfo,
          'io.modelcontextprotocol/clientCapabilities': {},
        };
  const write = (message: object) => child.stdin.write(`${JSON.stringify({ jsonrpc: '2.0', ...message })}\n`);
  let id = 0;
  function request(method: string, params = {}) {
    write({ id: ++id, method, params: { ...params, _meta } });
    return new Promise<any>((resolve) => waiting.set(id, resolve));
  }
  if (era === 2026) await request('server/discover');
  else await request('initialize', { protocolVersion: '2025-11-25', capabilities: {}, clientInfo });
  return {
    request,
    call: async (tool: string, values = {}): Promise<Reply> =>
      (await request('tools/call', { name: tool, arguments: values })).structuredContent,
    cancelLast: (reason: string) =>
      write({ method: 'notifications/cancelled', params: { requestId: id, reason } }),
  };
}

type Host = Awaited<ReturnType<typeof connect>>;
let codex: Host;
let other: Host;

beforeAll(async () => {
  redis = await startRedis();
  [codex, other] = await Promise.all([
    connect(CODEX, 2026),
    connect('other', 2025),
    startWorker({ ...onRedis(redis).worker, concurrency: 2 }),
  ]);
});

describe('poll', () => {
  test.each([
    ['parked', 'job_status', 'job_status'],
    ['parked', 'job_result', 'job_status'],
    ['guarded', 'job_status', 'job_status'],
    ['four_start', 'four_status', 'four_status'],
    ['four_start', 'four_result', 'four_status'],
  ])('after %s, %s names the next number', async (start, poller, named) => {
    const { token, message } = await other.call(start);
    expect(message).toContain(`Call ${named} with this token, wait: 45 and poll: 1.`);
    expect((await other.call(poller, { token, poll: 7 })).message).toContain('wait: 45 and poll: 8.');
  });

  test('several jobs have one hint', async () => {
    const tokens = [(await other.call('parked')).token, (await other.call('echo')).token];
    const reply = await other.call('job_status', { tokens, poll: 2 });
    expect(reply.message).toBe(
      'Call job_status with the tokens of the unfinished jobs, wait: 45 and poll: 3.',
    );
    expect(JSON.stringify(reply.jobs)).not.toContain('poll');
  });

  test("a task's own poll reaches the task", async () => {
    expect((await other.call('echo', { poll: 'daily' })).result).toMatchObject({ kwargs: { poll: 'daily' } });
  });
});

test('wait_for_previous is dropped before validation and deduplication, unless the tool declares it', async () => {
  const first = await other.call('once', { a: 1, wait_for_previous: true });
  expect((first.result as { kwargs: object }).kwargs).toEqual({ a: 1 });
  expect((await other.call('once', { a: 1, wait_for_previous: false })).token).toBe(first.token);
  expect((await other.call('job_status', { token: first.token, wait_for_previous: true })).status).toBe(
    'COMPLETED',
  );
  expect((await other.call('declares', { wait_for_previous: true })).result).toMatchObject({
    kwargs: { wait_for_previous: true },
  });
});

test('a listed argument has its type and its default', async () => {
  const listed = (await other.request('tools/list')).tools.find(({ name }: Reply) => name === 'declares');
  expect(listed.inputSchema.properties.wait_for_previous).toMatchObject({
    type: 'boolean',
    description: 'Default false.',
  });
});

describe('a reply to Codex', () => {
  async function call(name: string, values = {}): Promise<Reply> {
    const reply = await codex.call(name, values);
    expect(Buffer.byteLength(JSON.stringify(reply))).toBeLessThan(CODEX_CUTS_AT_BYTES);
    return reply;
  }

  test.each([
    ['identity', ROWS],
    ['misfit', ROWS],
    ['misfit', ['"'.repeat(4000)]],
    ['shown', '倉'.repeat(5000)],
  ])('pages the result of %s without loss', async (name, value) => {
    let reply: any = await call(name, { value });
    let { text } = reply.preview;
    while (reply.preview.next_offset) {
      expect(reply.message).toContain(`Call job_result with offset: ${reply.preview.next_offset} for more.`);
      reply = await call('job_result', { token: reply.token, offset: reply.preview.next_offset });
      text += reply.preview.text;
    }
    expect(JSON.parse(text)).toEqual(value);
  });

  test('has every job, in a list and in a status of many', async () => {
    const tokens: string[] = [];
    for (let n = 0; n < 50; n++)
      tokens.push((await call('four_start', { n, text: '"倉'.repeat(100) })).token!);
    const listed: unknown[] = [];
    let cursor: unknown;
    do {
      const page = await call('job_list', { tool: 'four', limit: 50, cursor });
      listed.push(...(page.jobs as Reply[]).map(({ token }) => token));
      cursor = page.next_cursor;
    } while (cursor);
    expect(
      listed
        .map(String)
        .filter((token) => tokens.includes(token))
        .sort(),
    ).toEqual(tokens.toSorted());

    const mixed = tokens.slice(10);
    while (mixed.length < 50) mixed.push((await call('identity', { value: '倉'.repeat(450) })).token!);
    const rows = (await call('job_status', { tokens: mixed })).jobs as Reply[];
    expect(rows.map(({ token }) => token)).toEqual(mixed);
    expect(rows.at(-10)).toMatchObject({
      status: 'COMPLETED',
      message: expect.stringContaining('only this token'),
    });
  });

  test('has long metadata shortened, and progress short of 1 until the end', async () => {
    const gate = newGate();
    const { token } = await call('hasty', { name: gate.name });
    await gate.started();
    const reported = async (current: number, note: string) => {
      await gate.progress({ current, total: 14, note });
      return until(async () => {
        const reply = await call('job_status', { token });
        return JSON.stringify(reply.metadata ?? '').includes(note.slice(0, 5)) ? reply : undefined;
      });
    };
    expect((await reported(3, 'early')).progress).toBe(0.214);
    expect((await reported(14, '倉'.repeat(3950))).progress).toBe(0.999);
    expect((await call('job_list', { limit: 1 })).jobs).toMatchObject([{ token, progress: 0.999 }]);
    gate.open();
  });

  test('is sized in protocol 2025 and over HTTP too, but not for another client or a set max_result_chars', async () => {
    const [older, explicit, replica] = await Promise.all([
      connect(CODEX, 2025),
      connect(CODEX, 2026, { max_result_chars: 25_000 }),
      startReplica(manifest()),
    ]);
    const params = { name: 'identity', arguments: { value: ROWS } };
    const response = await fetch(replica.url, {
      method: 'POST',
      headers: {
        'user-agent': `${CODEX}/0.177.3`,
        'content-type': 'application/json',
        accept: 'application/json, text/event-stream',
      },
      body: JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'tools/call', params }),
    });
    expect(await response.text()).toContain('next_offset');
    expect((await older.call('identity', params.arguments)).preview).toBeDefined();
    for (const host of [other, explicit])
      expect((await host.call('identity', params.arguments)).result).toEqual(ROWS);
  });
});

describe('a cancelled call', () => {
  test("Codex's interrupt changes no wait and keeps protocol 2026, and its timeout shortens later calls", async () => {
    const host = await connect(CODEX, 2026);
    const gate = newGate();
    const { token } = await host.call('parked');
    const abandon = async (afterMs: number, name: string, values: object) => {
      void host.call(name, values);
      await sleep(afterMs);
      host.cancelLast(CODEX_REASON);
    };
    await abandon(1500, 'job_status', { token, wait: 45 });
    expect((await host.call('job_status', { token })).message).toContain('wait: 45');
    expect(await host.request('tools/list')).toMatchObject({ resultType: 'complete' });

    await abandon(1500, 'gate', { name: gate.name });
    const again = await host.call('gate', { name: gate.name });
    expect(again.message).toMatch(/answer never arrived.*wait: 1 and poll: 1\./);
    gate.open();
  });

  test("opencode's cancel after every answer leaves three identical calls three jobs", async () => {
    const tokens = new Set<unknown>();
    for (let n = 0; n < 3; n++) {
      const reply = await other.call('slow');
      tokens.add(reply.token);
      expect(reply.message).toContain('wait: 45');
      await sleep(60);
      other.cancelLast('AbortError: The operation was aborted.');
    }
    expect(tokens.size).toBe(3);
  });
});

test('a refusal to cancel says that no arguments help', async () => {
  const { token } = await other.call('parked');
  expect((await other.call('job_cancel', { token })).error).toEqual({
    code: 'invalid_arguments',
    message: expect.stringMatching(
      /^Do not try again: no arguments can cancel this job\..*it will still run/,
    ),
  });
});
