import { copyFileSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import { loadManifest } from '../../../src/server/options.js';
import { makeCertificates } from '../../support/certificates.js';
import { cli } from '../../support/cli.js';
import { executions, runPython, startRedis, startWorker, tempDir, until } from '../../support/index.js';

const ADD = 'add: { fixed: { x: 1, y: 2 } }';
let url: string;
/** The project's folder, in which the worker keeps its results. */
let home: string;

function manifest(
  tools: string,
  top = `celery: { broker_url: "${url}", result_backend: "db+sqlite:///results.db" }`,
  folder = home,
) {
  const path = join(folder, 'tasks.yaml');
  writeFileSync(path, `${top}\ntools:\n  ${tools}\n`);
  const run = (args: string[], cwd = tempDir(), env = {}) => cli([...args, '--manifest', path], { cwd, env });
  const doctor = async (check: string, env = {}) => {
    const { findings } = JSON.parse((await run(['doctor', '--json'], undefined, env)).stdout);
    return findings.filter((it: any) => it.check === check);
  };
  return { path, run, doctor };
}

beforeAll(async () => {
  url = (await startRedis()).url();
  home = tempDir();
  await startWorker({ broker: url, backend: 'db+sqlite:///results.db', cwd: home });
});

test('a SQLite file is found beside the manifest, even one that appears after the start', async () => {
  const folder = tempDir();
  const { run, doctor } = manifest(ADD, undefined, folder);
  const [missing] = await doctor('backend');
  expect(missing).toMatchObject({ level: 'warning', message: expect.stringContaining('there is no file /') });
  expect(missing.message).toContain(`/results.db, nor ${join(folder, 'results.db')}`);

  const calling = run(['call', 'add', '--timeout', '20']);
  await until(() => executions().length > 0);
  symlinkSync(join(home, 'results.db'), join(folder, 'results.db'));
  expect(JSON.parse((await calling).stdout).result).toBe(3);
  expect(await doctor('backend')).toMatchObject([{ level: 'ok' }]);
});

test("Django's file is looked for in the same places, the working directory first", async () => {
  const [folder, cwd] = [tempDir(), tempDir()];
  const settings = `{ broker_url: "${url}", result_backend: django-db, django_database_url: "sqlite:///site.db" }`;
  const { run } = manifest(ADD, `celery: ${settings}`, folder);
  for (const place of [folder, cwd]) {
    await runPython(`import sqlite3; sqlite3.connect("${place}/site.db").execute("CREATE TABLE other (id)")`);
    expect((await run(['doctor'], cwd)).stdout).toContain(
      `(SQLite at ${place}/site.db) has no table "django_celery_results_taskresult". `,
    );
  }
});

test('a ledger beside the manifest is joined, and one in the working directory stays in use', async () => {
  const [folder, early, late] = [tempDir(), tempDir(), tempDir()];
  const { run, doctor } = manifest(
    ADD,
    `state_url: sqlite:///jobs.db\ncelery: { broker_url: "${url}" }`,
    folder,
  );
  const start = async (cwd: string) => JSON.parse((await run(['call', 'add'], cwd)).stdout).token;
  const [first, second] = [await start(early), await start(folder)];
  expect((await run(['jobs', 'show', first], early)).code).toBe(0);
  expect((await run(['jobs', 'show', second], late)).code).toBe(0);
  expect(readdirSync(late)).toEqual([]);
  expect(await doctor('ledger')).toMatchObject([{ level: 'ok' }]);
  expect((await run(['doctor'], folder)).stdout).toContain(`Write state_url: sqlite:///${folder}/jobs.db`);
});

test('TLS files are found beside the manifest, in a URL and in a setting', () => {
  const folder = tempDir();
  copyFileSync(makeCertificates().ca, join(folder, 'own ca.pem'));
  const celery = {
    broker_url: 'amqps://127.0.0.1:1',
    broker_use_ssl: { ca_certs: 'own ca.pem' },
    result_backend: 'db+postgresql://127.0.0.1:1/a?sslrootcert=own%20ca.pem&sslmode=require',
  };
  const top = `celery: ${JSON.stringify(celery)}\nstate_url: rediss://127.0.0.1:1?ssl_ca_certs=own%20ca.pem`;
  const { options } = loadManifest(manifest(ADD, top, folder).path, {});
  expect(options.celery?.broker_use_ssl).toEqual({ ca_certs: join(folder, 'own ca.pem') });
  for (const found of [options.stateUrl, options.celery?.result_backend])
    expect(decodeURIComponent(found!)).toContain(`=${folder}/own ca.pem`);
});

test('an unquoted no is warned of at load and by doctor, and is sent as before', async () => {
  const { run, doctor } = manifest('add: { fixed: { x: no, y: "yes" } }');
  const { stdout, stderr } = await run(['call', 'add']);
  expect(JSON.parse(stdout).result).toBe('noyes');
  expect(stderr).toMatch(
    /^warning: .*tasks.yaml:3:\d+: tools.add.fixed.x: is sent as the string "no", which is true/,
  );
  expect(await doctor('manifest')).toMatchObject([
    { level: 'warning', fix: expect.stringMatching(/^Write false/) },
  ]);
});

test('so is each such word that reaches a task, through anchors and variables too', () => {
  const tools = `a:
    <<: *shared
    description: no
    headers: { audit: On, quoted: 'off', word: none }
  b:
    fixed:
      flag: \${FLAG}
      text: "\${FLAG}"
    workflow: { chain: [{ task: no, args: [None], kwargs: { x: *no }, headers: { h: YES } }] }`;
  const top = `x-a: &shared { fixed: { deep: [{ really: &no no }] } }\ncelery: { broker_url: "${url}" }`;
  const { warnings } = loadManifest(manifest(tools, top).path, { FLAG: 'false' });
  expect(warnings.map((line) => /tools\.(\S+):/.exec(line)![1]!).sort()).toEqual([
    'a.fixed.deep.0.really',
    'a.headers.audit',
    'b.fixed.flag',
    'b.workflow.chain.0.args.0',
    'b.workflow.chain.0.headers.h',
    'b.workflow.chain.0.kwargs.x',
  ]);
  expect(warnings[0]).toMatch(/:1:\d+: .*through the alias on line 5/);
});

test('a fixed value that does not fit python_types is for the operator to mend', async () => {
  const { run, doctor } = manifest(
    `add: { fixed: { x: hunter2, y: [2026-01-31, soon] }, positional: [x, "*y"], python_types: { x: uuid, y.*: date } }
  describe: { fixed: { day: 2026-01-31 }, python_types: { day: date } }`,
  );
  const before = executions().length;
  const { code, stdout, stderr } = await run(['call', 'add']);
  expect([code, executions().length]).toEqual([1, before]);
  expect(JSON.parse(stdout).error.message).toMatch(
    /operator that tools.add.fixed.x is not a valid uuid.*no other arguments would help/,
  );
  expect(stderr).toMatch(/^warning: tools.add.fixed.x .*\nwarning: tools.add.fixed.y.1 is not a valid date/);
  expect(stdout + stderr).not.toContain('hunter2');
  expect(await doctor('manifest')).toMatchObject([{ level: 'error' }, { level: 'error' }]);
  expect((await run(['call', 'describe'])).stdout).toContain('datetime.date(2026, 1, 31)');
});

test.each([
  [{}, /^Export CELERY_BROKER_URL, DB_URL\. [^.]*\.$/],
  [{ CELERY_BROKER_URL: '', DB_URL: 'redis://127.0.0.1:1' }, /^Export CELERY_BROKER_URL\. [^.]*\.$/],
  [
    { CELERY_BROKER_URL: 'ftp://x', DB_URL: 'redis://127.0.0.1:1' },
    /^Correct the value of CELERY_BROKER_URL[^.]*\.$/,
  ],
])('with %j doctor names the variables to set', async (env, fix) => {
  const { doctor } = manifest(
    ADD,
    'celery:\n  broker_url: ${CELERY_BROKER_URL}\n  result_backend: ${DB_URL}',
  );
  expect(await doctor('manifest', env)).toMatchObject([{ level: 'error', fix: expect.stringMatching(fix) }]);
});

test('a failed call prints its reply and no log, unless the level is debug', async () => {
  const { run } = manifest('fail: { fixed: { kind: value } }');
  expect(await run(['call', 'fail'])).toEqual({
    code: 1,
    stdout: expect.stringContaining('ValueError'),
    stderr: '',
  });
  expect((await run(['call', 'fail'], home, { MCP_CELERY_LOG_LEVEL: 'debug' })).stderr).toContain(
    'Traceback',
  );
});
