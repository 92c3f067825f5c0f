import { join } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import { taskMessage } from '../../../src/celery/messages/message.js';
import { checkHeaders } from '../../../src/manifest/rules/tool-rules.js';
import { startPostgres } from '../../support/databases.js';
import { legacyOverHttp, startReplica } from '../../support/http.js';
import {
  root,
  runPython,
  startBridge,
  startRedis,
  startWorker,
  type RedisServer,
  type Reply,
} from '../../support/index.js';
import { describeWith } from '../../support/installed.js';
import { onRedis, run, tool } from '../../support/polling.js';
import { doctorProblems, initWith } from '../../support/project.js';
import { startRabbit } from '../../support/rabbitmq.js';
import { ADMIN } from '../../../scripts/lib/sql-servers.js';

let redis: RedisServer;

beforeAll(async () => {
  redis = await startRedis();
});

test("every attribute of a worker's request, and every header that the bridge sends, is refused", async () => {
  const code = 'from celery.app.task import Context\nprint(*dir(Context()))';
  const call = { token: 't', tool: { name: 't', task: 't' }, args: [], kwargs: {} };
  const sent = taskMessage({ ...call, trace: { traceparent: '', tracestate: '' } }, {}, 0).headers;
  const names = [...(await runPython(code)).trim().split(' '), ...Object.keys(sent)];
  expect(names).toEqual(expect.arrayContaining(['is_eager', 'get', 'traceparent']));
  expect(names.filter((name) => checkHeaders({ [name]: 'x' }, []).length === 0)).toEqual([]);
});

describeWith(['rabbitmq'])('on either broker', () => {
  test('values of every type reach the task, and its worker lives', async () => {
    const headers = {
      'x-team': 'é🎉',
      numbers: [0, -1, 200, 40_000, 2 ** 40, 0.5],
      nested: { yes: true, none: null },
      long: 'x'.repeat(8000),
    };
    for (const broker of [redis.url(2), (await startRabbit()).url()]) {
      const backend = redis.url(3);
      const [bridge] = await Promise.all([
        startBridge({
          celery: { broker_url: broker, result_backend: backend },
          tools: { read: tool('read_request', { headers }) },
        }),
        startWorker({ broker, backend, app: 'headers_app', pool: 'solo' }),
      ]);
      expect((await run(bridge, 'read', { names: Object.keys(headers) })).reply.result).toEqual(headers);
    }
  });
});

describeWith(['postgres'])('with tenant-schemas-celery', () => {
  const apps = join(root, 'test', 'support', 'apps');
  let env: NodeJS.ProcessEnv;

  beforeAll(async () => {
    const database = await startPostgres();
    await database.query(`
      CREATE TABLE schools_school (id serial, schema_name text);
      INSERT INTO schools_school (schema_name) VALUES ('north'), ('south');
      CREATE TABLE pupil AS SELECT 'nobody' AS name;
      CREATE SCHEMA north; CREATE TABLE north.pupil AS SELECT 'Nora' AS name;
      CREATE SCHEMA south; CREATE TABLE south.pupil AS SELECT 'Sam' AS name`);
    const { name: NAME, port: PORT } = database;
    const settings = { NAME, PORT, HOST: '127.0.0.1', USER: ADMIN.user, PASSWORD: ADMIN.password };
    env = { PYTHONPATH: apps, FIXTURE_DATABASE: JSON.stringify(settings) };
    await startWorker({ ...onRedis(redis).worker, app: 'tenants.celery', cwd: apps, concurrency: 1, env });
  });

  test('a fixed header chooses the schema, through a retry too; without one it is the public schema', async () => {
    const inSchema = (_schema_name: string) => tool('pupils', { headers: { _schema_name } });
    const bridge = await startBridge({
      celery: onRedis(redis).celery,
      tools: { bare: tool('pupils'), north: inSchema('north'), unknown: inSchema('west') },
    });
    const pupils = async (name: string, args = {}) => (await run(bridge, name, args)).reply.result;
    expect([await pupils('north'), await pupils('north', { retry: true })]).toEqual([['Nora'], ['Nora']]);
    expect([await pupils('bare'), await pupils('unknown')]).toEqual([['nobody'], ['nobody']]);
  });

  test("a bound header is the caller's, and tells equal calls apart", async () => {
    const pupils = tool('pupils', { headers: { _schema_name: { $claim: 'school' } }, deduplicate: 60 });
    // One caller whose claim differs, as it can between two of a person's access tokens.
    async function as(claims: object) {
      const { url } = await startReplica({
        celery: onRedis(redis).celery,
        exposure: 'adaptive',
        http: { auth: { tokens: { ann: { token: 'secret-token', claims } } } },
        tools: { pupils },
      });
      const { client } = await legacyOverHttp(url, 'secret-token');
      const call = async () => (await client.callTool({ name: 'pupils' })).structuredContent as Reply;
      return { call, names: (await client.listTools()).tools.map(({ name }) => name) };
    }
    const odd = { __type__: 'x', __value__: 1 };
    const [north, south, none, broken] = await Promise.all([
      as({ school: 'north' }),
      as({ school: 'south' }),
      as({}),
      as({ school: odd }),
    ]);
    const [first, other, again] = [await north.call(), await south.call(), await north.call()];
    expect([first.result, other.result, again.token]).toEqual([['Nora'], ['Sam'], first.token]);
    expect([north.names.includes('pupils'), none.names.includes('pupils')]).toEqual([true, false]);
    expect((await broken.call()).error?.message).toMatch(/claim of this caller .*_schema_name\.__type__/);
  });

  test('init and doctor ask for the header', async () => {
    const { stdout, text } = await initWith(['-A', 'tenants.celery'], {
      ...env,
      CELERY_BROKER_URL: redis.url(0),
    });
    expect(stdout).toMatch(/_schema_name.*tenant-schemas-celery.*public schema/);
    expect(text).toMatch(/# TODO: add headers: \{ _schema_name/);
    const tools = { bare: tool('pupils'), north: tool('pupils', { headers: { _schema_name: 'north' } }) };
    expect(await doctorProblems({ celery: onRedis(redis).celery, tools })).toEqual([
      expect.stringMatching(/^warning tasks: .*public schema.*tools.bare.headers._schema_name/),
    ]);
  });
});
