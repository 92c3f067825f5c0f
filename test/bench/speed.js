import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'amqplib';
import { startRabbitNode } from '../../scripts/lib/rabbitmq.js';
import { ADMIN, postgresServer } from '../../scripts/lib/sql-servers.js';
import { chart } from './chart.js';
import * as implementations from './implementations.js';
import { compare } from './compare.js';
import { pythonFor, RABBITMQ, rabbitBinary } from './setup.js';

const POSTGRES = '/usr/lib/postgresql';

const entry = (name, open, more) => ({ name, open, calls: 200, starts: 20_000, ...more });
const onRedis = (bench, title, entries) =>
  compare(bench, title, entries, async () => {
    const [[, length]] = await bench.redis.multi().llen('parked').del('parked').exec();
    return length;
  });

export async function core(bench) {
  const rows = await onRedis(bench, "On Redis, against Python's client", [
    entry("Python's client", () => implementations.python(bench)),
    entry('the bridge, stdio', () => implementations.bridge(bench)),
    entry('the bridge, HTTP', () => implementations.bridgeOverHttp(bench)),
  ]);
  if (process.env.BENCH_CHART) writeFileSync(process.env.BENCH_CHART, chart(rows));
}

/** Unlike the tests' PostgreSQL, this one writes each commit to disk. */
export async function ledgers(bench) {
  if (!existsSync(POSTGRES)) return console.log('\nSKIPPED the ledgers: apt-get install postgresql');
  const binary = (name) => `${POSTGRES}/${Math.max(...readdirSync(POSTGRES).map(Number))}/bin/${name}`;
  const { port } = await postgresServer(bench.scope, binary, { fsync: true });
  const state_url = `postgresql://${ADMIN.user}:${encodeURIComponent(ADMIN.password)}@127.0.0.1:${port}/postgres`;
  await onRedis(bench, "By the ledger's store, against Python's client", [
    entry("Python's client", () => implementations.python(bench)),
    entry('SQLite, stdio', () =>
      implementations.bridge(bench, {}, { state_url: `sqlite:///${bench.scope.tempDir()}/ledger.db` }),
    ),
    entry('PostgreSQL, HTTP', () =>
      implementations.bridgeOverHttp(bench, [], { state_url, name: randomUUID() }),
    ),
  ]);
}

/** Every span is exported as protobuf, to a receiver on the same cores. */
export async function tracing(bench) {
  let exportedBytes = 0;
  const receiver = createServer((request, response) =>
    request.on('data', (part) => (exportedBytes += part.length)).on('end', () => response.end()),
  );
  await once(receiver.listen(0, '127.0.0.1'), 'listening');
  bench.scope.defer(() => receiver.close().closeAllConnections());
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${receiver.address().port}` };
  await onRedis(bench, 'On Redis over stdio, against a bridge without tracing', [
    entry('tracing off', () => implementations.bridge(bench), { calls: 100 }),
    entry('tracing on', () => implementations.bridge(bench, env), { calls: 100 }),
  ]);
  assert.ok(exportedBytes > 0);
}

export async function callback(bench) {
  await compare(bench, 'On Redis, against an outcome by the result backend', [
    entry('by the backend', () => implementations.bridge(bench), { calls: 100, starts: 0 }),
    entry('by callback', () => implementations.bridgeByCallback(bench), { calls: 100, starts: 0 }),
  ]);
}

/** FastMCP is apart from the others, since its worker polls Redis even when idle. */
export async function peers(bench) {
  const [mcpCelery, fastMcp] = [pythonFor('bench'), pythonFor('bench-fastmcp')];
  const quick = { calls: 50, starts: 10_000 };
  const ours = entry('the bridge', () => implementations.bridge(bench), quick);
  await onRedis(bench, 'MCP servers on Celery, against the bridge', [
    ours,
    entry('a bare SDK tool', () => implementations.bareServer(bench), quick),
    entry('baseline, polling each 1 ms', () => implementations.baseline(bench, 1), quick),
    entry('mcp-celery', () => implementations.mcpCelery(bench, mcpCelery), { calls: 20, starts: 500 }),
  ]);
  await onRedis(bench, 'FastMCP on its own worker, against the bridge', [
    ours,
    entry('FastMCP', () => implementations.fastMcp(bench, fastMcp), { calls: 10, starts: 200 }),
  ]);
}

export async function rabbitmq(bench) {
  if (!existsSync(RABBITMQ)) return console.log('\nSKIPPED RabbitMQ: apt-get install rabbitmq-server');
  const node = await startRabbitNode(bench.scope, rabbitBinary);
  await bench.worker(node.url());
  const env = { CELERY_BROKER_URL: node.url() };
  const connection = await connect(node.url());
  bench.scope.defer(() => connection.close());
  const channel = await connection.createChannel();
  await channel.assertQueue('parked');
  await compare(
    bench,
    'On RabbitMQ, with results in Redis. Only the bridge waits for confirms',
    [
      entry("Python's client", () => implementations.python(bench, env), { calls: 100 }),
      entry('the bridge, stdio', () => implementations.bridge(bench, env), { calls: 100 }),
    ],
    async () => (await channel.purgeQueue('parked')).messageCount,
  );
}
