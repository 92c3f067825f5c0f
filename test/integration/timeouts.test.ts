import { once } from 'node:events';
import { Agent, request, type ClientRequest } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { serveCommand } from '../support/bridge.js';
import { defer } from '../support/cleanup.js';
import { legacyOverHttp, modernOverHttp, startBalancer, startReplica } from '../support/http.js';
import {
  executions,
  newGate,
  startBridge,
  startRedis,
  startWorker,
  tempDir,
  until,
} from '../support/index.js';
import type { RedisServer, Reply } from '../support/index.js';
import { onRedis, tool, tools } from '../support/polling.js';

let redis: RedisServer;

const manifest = (options = {}) => ({
  celery: onRedis(redis).celery,
  exposure: 'adaptive',
  tools: { ...tools('add', 'gate'), hasty: tool('gate', { wait: 0 }) },
  ...options,
});

beforeAll(async () => {
  redis = await startRedis();
  await startWorker({ ...onRedis(redis).worker, concurrency: 4 });
});

type Options = { timeout?: number; signal?: AbortSignal };
type Call = (name: string, args: Record<string, unknown>, options?: Options) => Promise<Reply>;

const legacy =
  (client: Client): Call =>
  async (name, args, options) =>
    (await client.callTool({ name, arguments: args }, undefined, options)).structuredContent as Reply;

async function modern(url: string, token: string): Promise<Call> {
  const { client } = await modernOverHttp(url, token, { withTasks: false });
  return async (name, args, options) =>
    (await client.callTool({ name, arguments: args }, options)).structuredContent as Reply;
}

async function tokensOf(call: Call, name: string): Promise<string[]> {
  const { jobs } = await call('job_list', { limit: 50 });
  return (jobs as Reply[]).filter((job) => String(job.arguments).includes(name)).map((job) => job.token!);
}

/** Makes a call, and interrupts it once its job runs. */
async function interrupt(call: Call, gate: ReturnType<typeof newGate>): Promise<void> {
  const person = new AbortController();
  const held = call('gate', { name: gate.name }, { signal: person.signal });
  await gate.started();
  person.abort('The user pressed Escape.');
  await expect(held).rejects.toThrow();
}

const namedWait = (reply: Reply) => Number(/wait: ([\d.]+\d|\d)/.exec(reply.message!)![1]);

describe('over stdio', () => {
  test('a call that is repeated after a timeout gets the same job, in time, and so do the waits after it', async () => {
    const call = legacy((await startBridge(manifest())).client);
    const gate = newGate();
    const args = { name: gate.name };
    await expect(call('gate', args, { timeout: 2000 })).rejects.toThrow(/timed out/);

    const again = await call('gate', args, { timeout: 2000 });
    expect(again.message).toMatch(
      /answer never arrived.*Call job_status with this token, wait: 1 and poll: 1\./,
    );
    expect(await tokensOf(call, gate.name)).toEqual([again.token]);
    for (const which of [{ token: again.token }, { tokens: [again.token] }])
      expect(JSON.stringify(await call('job_status', { ...which, wait: 45 }, { timeout: 2000 }))).toMatch(
        'wait: 1 and poll: 1.',
      );

    gate.open();
    await until(async () => (await call('job_status', { token: again.token, wait: 1 })).result === 'opened');
    expect(executions().filter(({ id }) => id === again.token)).toHaveLength(1);
    // Its token was delivered, so the same call is now a new job.
    expect((await call('gate', args)).token).not.toBe(again.token);
  });

  test('an interrupted call is kept for its equal only, and is no timeout', async () => {
    const call = legacy((await startBridge(manifest())).client);
    const [gate, other] = [newGate(), newGate()];
    await interrupt(call, gate);
    const unrelated = await call('hasty', { name: other.name });
    expect(unrelated.message).not.toMatch(/never arrived/);
    expect(namedWait(unrelated)).toBe(45);

    gate.open();
    const again = await call('gate', { name: gate.name });
    expect(again).toMatchObject({ result: 'opened', message: expect.stringMatching(/never arrived/) });
    expect(await tokensOf(call, gate.name)).toEqual([again.token]);
  });

  test('a job that the agent has found and cancelled is not given to it again', async () => {
    const call = legacy((await startBridge(manifest())).client);
    const gate = newGate();
    await interrupt(call, gate);
    const [token] = await tokensOf(call, gate.name);
    await until(async () => (await call('job_cancel', { token })).status === 'CANCELLED');
    gate.open();
    const again = await call('gate', { name: gate.name });
    expect([again.result, again.token === token]).toEqual(['opened', false]);
  });

  test('a cancel of an answered call, or of none, changes nothing', async () => {
    const { client } = await startBridge(manifest({ max_wait: 0.5 }));
    const [call, gate, signal] = [legacy(client), newGate(), new AbortController()];
    const first = await call('gate', { name: gate.name }, { signal: signal.signal });
    signal.abort(new DOMException('The operation was aborted due to timeout', 'TimeoutError'));
    await client.notification({
      method: 'notifications/cancelled',
      params: { requestId: { toString: 1 } as any },
    });
    const second = await call('gate', { name: gate.name });
    expect([second.token === first.token, namedWait(second)]).toEqual([false, 0.5]);
  });

  test('calls that are given up before they have started are each repeated once', async () => {
    const call = legacy((await startBridge(manifest())).client);
    const gate = newGate();
    gate.open();
    const person = new AbortController();
    const both = [0, 1].map(() =>
      call('gate', { name: gate.name }, { signal: person.signal }).catch(() => 'given up'),
    );
    person.abort();
    const repeats = await Promise.all([0, 1].map(() => call('gate', { name: gate.name })));
    expect(await Promise.all(both)).toEqual(['given up', 'given up']);
    expect((await tokensOf(call, gate.name)).sort()).toEqual(repeats.map((it) => it.token!).sort());
  });

  test.each(['redis', 'sqlite'])(
    'with a %s ledger, the next process gets the job of a client that left',
    async (kind) => {
      const options = kind === 'sqlite' ? { state_url: `sqlite:///${join(tempDir(), 'jobs.db')}` } : {};
      const first = await startBridge(manifest(options));
      const gate = newGate();
      const held = first.call('gate', { name: gate.name }).catch(() => 'no answer');
      await gate.started();
      await first.close();
      expect(await held).toBe('no answer');

      gate.open();
      const call = legacy((await startBridge(manifest(options))).client);
      const again = await call('gate', { name: gate.name });
      expect(again.result).toBe('opened');
      expect(await tokensOf(call, gate.name)).toEqual([again.token]);
    },
  );

  test.each([
    ['max_wait', { max_wait: 0.5 }, []],
    ['--max-wait', { max_wait: 30 }, ['--max-wait', '0.5']],
  ])('%s caps every hold, and is the only number named', async (_, options, flags) => {
    const command = serveCommand(manifest(options));
    const client = new Client({ name: 'test', version: '0' });
    defer(() => client.close());
    await client.connect(new StdioClientTransport({ ...command, args: [...command.args, ...flags] }));
    const call = legacy(client);
    const started = await call('gate', { name: newGate().name }, { timeout: 10_000 });
    expect(namedWait(started)).toBe(0.5);
    expect(namedWait(await call('job_status', { token: started.token, wait: 45 }, { timeout: 10_000 }))).toBe(
      0.5,
    );
    const told = JSON.stringify([client.getInstructions(), await client.listTools()]);
    expect(told).toMatch(/wait: 0\.5,.*at most 0\.5\./);
    expect(told).not.toMatch(/\b45\b/);
  });
});

describe('over HTTP', () => {
  const names = ['drops', 'other', 'session', 'timer'];
  const tokens = Object.fromEntries(names.map((name) => [name, `token-of-${name}-0123456789`]));
  let replicas: Awaited<ReturnType<typeof startReplica>>[];

  let ledger: ReturnType<RedisServer['client']>;

  beforeAll(async () => {
    ledger = redis.client(1);
    replicas = await Promise.all([0, 1].map(() => startReplica(manifest({ http: { auth: { tokens } } }))));
  });

  const isNoted = async (call: Call, gate: { name: string }) => {
    const [token] = await tokensOf(call, gate.name);
    const notes = await ledger.keys('*:note:*');
    const texts = await Promise.all(notes.map((key) => ledger.lrange(key, 0, -1)));
    return texts.flat().some((it) => it.startsWith(token!));
  };

  test('the job of a dropped connection goes to the same caller on another replica, and to no other', async () => {
    const [here, there] = await Promise.all(replicas.map(({ url }) => modern(url, tokens.drops!)));
    const gate = newGate();
    await interrupt(here!, gate);
    await until(() => isNoted(here!, gate));
    gate.open();
    const stranger = await (await modern(replicas[1]!.url, tokens.other!))('gate', { name: gate.name });
    const again = await there!('gate', { name: gate.name });
    expect(await tokensOf(here!, gate.name)).toEqual([again.token]);
    expect(stranger.token).not.toBe(again.token);
    expect(namedWait(await there!('hasty', { name: newGate().name }))).toBe(45);
  });

  test('a repeat that a busy replica reads in one turn with the drop gets the same job', async () => {
    const { url, pid } = replicas[0]!;
    const call = await modern(url, tokens.other!);
    const gate = newGate();
    const agents = [0, 1].map(() => new Agent({ keepAlive: true }));
    defer(() => agents.forEach((agent) => agent.destroy()));
    const send = (agent: Agent, name: string, args: object) => {
      const headers = {
        authorization: `Bearer ${tokens.other}`,
        'content-type': 'application/json',
        accept: 'application/json, text/event-stream',
      };
      const body = { jsonrpc: '2.0', id: 1, method: 'tools/call', params: { name, arguments: args } };
      return request(url, { method: 'POST', agent, headers }).end(JSON.stringify(body));
    };
    const answerTo = async (sent: ClientRequest) => text((await once(sent, 'response'))[0]);
    await answerTo(send(agents[1]!, 'job_list', {}));
    const held = send(agents[0]!, 'gate', { name: gate.name }).on('error', () => {});
    await gate.started();

    process.kill(pid, 'SIGSTOP');
    await new Promise((resolve) => held.destroy().once('close', resolve));
    const again = send(agents[1]!, 'gate', { name: gate.name });
    await once(again, 'finish');
    process.kill(pid, 'SIGCONT');
    const answer = answerTo(again);
    await call('job_list', {});
    gate.open();
    expect(await answer).toMatch('never arrived');
    expect(await tokensOf(call, gate.name)).toHaveLength(1);
  });

  test("a 2025 client's cancel counts on a replica that does not hold the call", async () => {
    const balancer = await startBalancer(replicas);
    const session = await legacyOverHttp(balancer, tokens.session);
    const call = legacy(session.client);
    const gate = newGate();
    await call('job_list', {});
    await expect(call('gate', { name: gate.name }, { timeout: 2000 })).rejects.toThrow(/timed out/);
    await until(() => isNoted(call, gate));

    const again = await call('gate', { name: gate.name }, { timeout: 2000 });
    expect(await tokensOf(call, gate.name)).toEqual([again.token]);
    for (let turn = 0; turn < 2; turn++)
      expect(namedWait(await call('job_status', { token: again.token, wait: 45 }, { timeout: 2000 }))).toBe(
        1,
      );
  });

  test('a start that the broker holds up is not repeated through another replica', async () => {
    const broker = await startRedis();
    const slow = manifest({ celery: { ...onRedis(redis).celery, broker_url: broker.url(0) } });
    const balancer = await startBalancer(await Promise.all([startReplica(slow), startReplica(slow)]));
    const call = legacy((await legacyOverHttp(balancer)).client);
    const gate = newGate();
    await Promise.all([0, 1].map(() => call('hasty', { name: 'connect' })));
    const admin = broker.client();
    await admin.call('CLIENT', 'PAUSE', 2000, 'WRITE');
    await expect(call('hasty', { name: gate.name }, { timeout: 1000 })).rejects.toThrow(/timed out/);
    await until(() => isNoted(call, gate));
    const again = await call('hasty', { name: gate.name });
    expect(await tokensOf(call, gate.name)).toEqual([again.token]);
  });

  test('a client that drops its calls after 5 s is answered in time by every replica', async () => {
    const [here, there] = await Promise.all(replicas.map(({ url }) => modern(url, tokens.timer!)));
    const gate = newGate();
    // On a busy machine a timeout may not look like a round number. The same duration twice then identifies it.
    const attempt = (call: Call) =>
      call('gate', { name: gate.name }, { timeout: 5000 }).catch(() => undefined);
    expect(await attempt(here!)).toBeUndefined();
    await until(() => isNoted(here!, gate));
    const again = await until(() => attempt(there!));
    expect(namedWait(again)).toBe(4);
    expect(await tokensOf(here!, gate.name)).toEqual([again.token]);
  });
});

describe('what frameworks need of the tools', () => {
  const input_schema = {
    type: 'object',
    properties: {
      point: { type: 'object', properties: { x: { type: 'integer' } }, additionalProperties: false },
      extra: { type: 'object', additionalProperties: true },
      rows: { type: 'array' },
    },
  };

  test('no boolean additionalProperties is listed, and it is still enforced', async () => {
    const bridge = await startBridge(
      manifest({
        tools: {
          one: tool('echo', { input_schema, output_schema: { type: 'object', additionalProperties: true } }),
          four: tool('echo', { input_schema, exposure: 'polling' }),
        },
      }),
    );
    const listed = (await bridge.client.listTools()).tools;
    expect(JSON.stringify(listed)).not.toMatch(/"additionalProperties":(true|false)/);
    expect(listed.find(({ name }) => name === 'one')!.inputSchema.properties!.rows).toEqual({
      type: 'array',
      items: { description: 'Any value.' },
    });
    for (const args of [{ other: 1 }, { point: { y: 1 } }])
      expect((await bridge.call('one', args)).reply.error).toMatchObject({ code: 'invalid_arguments' });
    expect((await bridge.call('one', { extra: { any: 1 }, rows: [] })).reply.result).toMatchObject({
      kwargs: { extra: { any: 1 }, rows: [] },
    });
  });

  test.each([[null], [''], [[]]])('the job tools take %j as absent', async (blank) => {
    const bridge = await startBridge(manifest());
    const call = bridge.call.bind(bridge);
    const { token } = (await call('add', { x: 1, y: 2 })).reply;
    const results = await Promise.all([
      call('job_status', { token, tokens: blank, wait: blank, until: blank }),
      call('job_result', { token, wait: blank, offset: blank }),
    ]);
    expect(results.map(({ reply }) => reply.result)).toEqual([3, 3]);
    expect((await call('job_status', { token: blank, tokens: [token] })).reply.jobs).toMatchObject([
      { result: 3 },
    ]);
    for (const status of [blank, 'any'])
      expect((await call('job_list', { cursor: blank, tool: blank, status, limit: blank })).text).toMatch(
        token!,
      );
  });
});
