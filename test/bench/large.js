// The bridge's peak memory with large results from a real worker. BENCH_CASES chooses backends by name.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, writeFileSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { createConnection } from 'mysql2/promise';
import { root, venvPython } from '../../scripts/lib/paths.js';
import { startRabbitNode } from '../../scripts/lib/rabbitmq.js';
import { Scope } from '../../scripts/lib/scope.js';
import { ADMIN, mariadbServer, postgresServer } from '../../scripts/lib/sql-servers.js';
import { until } from '../../scripts/lib/until.js';
import { startWorker } from '../../scripts/lib/worker.js';
import { table } from './measure.js';
import { rabbitBinary } from './setup.js';

const APP_DIR = join(root, 'test', 'support', 'app');
const POSTGRES = '/usr/lib/postgresql';
const LOGIN = `${ADMIN.user}:${encodeURIComponent(ADMIN.password)}@127.0.0.1`;
const HUGE = 280e6;
/** RabbitMQ 3 refuses a message of more than 128 MiB. */
const HUGE_FOR_RABBITMQ = 130e6;
const HUGE_FOR_SQL_SERVERS = 200e6;
const UNDER_LIMIT = 33e6;
const BATCH = 10;

const postgresBinary = (name) => join(POSTGRES, readdirSync(POSTGRES).at(-1), 'bin', name);
const mariadbBinary = (name) => [`/usr/sbin/${name}`, `/usr/bin/${name}`].find(existsSync);
const onRabbitmq = async (scope) => ({
  broker: (await startRabbitNode(scope, rabbitBinary)).url(),
  huge: HUGE_FOR_RABBITMQ,
});

async function djangoOnMariadb(scope) {
  const { port } = await mariadbServer(scope, mariadbBinary);
  const admin = await createConnection({ ...ADMIN, host: '127.0.0.1', port });
  await admin.query('CREATE DATABASE results');
  await admin.query(`SET GLOBAL max_allowed_packet = ${2 ** 30}`);
  await admin.end();
  const database = {
    ENGINE: 'django.db.backends.mysql',
    NAME: 'results',
    HOST: '127.0.0.1',
    PORT: port,
    USER: ADMIN.user,
    PASSWORD: ADMIN.password,
  };
  const env = { DJANGO_SETTINGS_MODULE: 'django_settings', FIXTURE_DATABASE: JSON.stringify(database) };
  execFileSync(venvPython, ['-m', 'django', 'migrate'], { cwd: APP_DIR, env });
  return {
    huge: HUGE_FOR_SQL_SERVERS,
    backend: 'django-db',
    env,
    celery: { django_database_url: `mysql://${LOGIN}:${port}/results` },
  };
}

const BACKENDS = {
  redis: (_scope, redis) => ({ backend: redis }),
  gzip: (_scope, redis) => ({ backend: redis, config: { result_compression: 'gzip' } }),
  sqlite: (scope) => ({ backend: `db+sqlite:///${scope.tempDir()}/results.db` }),
  postgresql: async (scope) => ({
    huge: HUGE_FOR_SQL_SERVERS,
    backend: `db+postgresql+psycopg2://${LOGIN}:${(await postgresServer(scope, postgresBinary)).port}/postgres`,
  }),
  mariadb: djangoOnMariadb,
  'redis-callback': () => ({ callback: 'result' }),
  'rabbitmq-rpc': async (scope) => ({ ...(await onRabbitmq(scope)), backend: 'rpc://' }),
};

async function ended(bridge, token) {
  // A server that is busy with a huge value can miss a poll.
  const status = () => bridge.call('job_status', { token, wait: 45 }).catch(() => ({}));
  return until(async () => {
    const reply = await status();
    return ['COMPLETED', 'FAILED'].includes(reply.status) && reply;
  }, 300_000);
}

/** Each gives the bridge some work, and checks its replies. */
const CASES = {
  async 'a huge result'(bridge, { huge }) {
    const { status, error } = await ended(bridge, (await bridge.call('filler', { size: huge })).token);
    assert.deepEqual([status, error.code], ['COMPLETED', 'too_large']);
  },
  async 'a huge progress state'(bridge, { huge, folder, callback }) {
    if (callback) return false;
    const { token } = await bridge.call('report', { size: huge, name: 'gate' });
    const status = () => bridge.call('job_status', { token, wait: 1 }).catch(() => ({}));
    await until(async () => (await status()).message?.includes('too large'), 300_000);
    for (let seconds = 0; seconds < 2; seconds++) assert.equal((await status()).status, 'RUNNING');
    mkdirSync(join(folder, 'gate'));
    writeFileSync(join(folder, 'gate', 'open'), '');
    assert.equal((await ended(bridge, token)).result, 'opened');
  },
  async '33 MB of text, read'(bridge) {
    const { token, preview } = await ended(
      bridge,
      (await bridge.call('filler', { size: UNDER_LIMIT })).token,
    );
    assert.equal((preview ?? (await bridge.call('job_result', { token })).preview).size, UNDER_LIMIT + 2);
  },
  async '33 MB of rows, read'(bridge) {
    const { token, preview } = await ended(bridge, (await bridge.call('rows', { size: UNDER_LIMIT })).token);
    assert.ok((preview ?? (await bridge.call('job_result', { token })).preview).size > 0.9 * UNDER_LIMIT);
  },
  async 'ten of 33 MB, not read'(bridge, { callback, backend }) {
    // These results are kept in the ledger, so a list of their jobs reads them.
    if (callback || backend === 'rpc://') return false;
    for (let n = 0; n < BATCH; n++) await bridge.call('filler', { size: UNDER_LIMIT });
    await until(async () => {
      const { jobs } = await bridge.call('job_list', {});
      return jobs.filter(({ status, error }) => status === 'COMPLETED' && !error).length === BATCH;
    }, 300_000);
  },
};

async function measureBackend(bench, scope, name) {
  const redis = bench.server.url(1);
  const setup = {
    broker: redis,
    huge: HUGE,
    folder: scope.tempDir(),
    ...(await BACKENDS[name](scope, redis)),
  };
  const { broker, backend, callback, config = {}, folder } = setup;
  const env = { FIXTURE_DIR: folder, FIXTURE_CONFIG: JSON.stringify(config), ...setup.env };
  await startWorker(scope, { app: 'large_app', cwd: APP_DIR, broker, backend, env, concurrency: 1 });
  const tool = { input_schema: { type: 'object', additionalProperties: true }, wait: 0 };
  const peaks = [];
  await bench.redis.slowlog('RESET');
  for (const work of Object.values(CASES)) {
    const manifest = {
      name: `large-${name}-${peaks.length}`,
      celery: setup.celery,
      callback,
      tools: { filler: tool, rows: tool, report: tool },
    };
    const bridge = await bench.bridge(manifest, {
      CELERY_BROKER_URL: broker,
      CELERY_RESULT_BACKEND: backend,
      XDG_STATE_HOME: folder,
    });
    peaks.push((await work(bridge, setup)) === false ? '' : bridge.peakMegabytes());
    await bridge.stop();
  }
  const scripts = (await bench.redis.slowlog('GET', 128)).filter(([, , , [command]]) =>
    /^eval/i.test(command),
  );
  return [name, ...peaks, Math.max(0, ...scripts.map(([, , microseconds]) => microseconds / 1000))];
}

export async function large(bench) {
  const rows = [];
  for (const name of process.env.BENCH_CASES?.split(',') ?? Object.keys(BACKENDS)) {
    const scope = new Scope();
    try {
      rows.push(await measureBackend(bench, scope, name));
    } finally {
      await scope.close();
    }
    console.error(rows.at(-1).join(' '));
    await bench.redis.multi().select(1).flushdb().select(0).exec();
  }
  table("The bridge's peak resident MB", ['', ...Object.keys(CASES), "Redis's longest script, ms"], rows);
}
