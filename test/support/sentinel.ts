import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { freePort } from '../../scripts/lib/port.js';
import { startProcess } from '../../scripts/lib/process.js';
import { until } from '../../scripts/lib/until.js';
import type { Certificates } from './certificates.js';
import { currentScope } from './cleanup.js';
import { binary } from './installed.js';
import { type RedisServer, startRedis } from './redis.js';

const NAME = 'jobs';
const PASSWORD = 'master-secret';
const SENTINEL_PASSWORD = 'sentinel-secret';
// Redis 7 lets these be set. At their defaults a failover takes over ten seconds.
const TIMINGS = { 'info-period': 200, 'publish-period': 200, 'tilt-trigger': 60_000 };

export interface Sentinel {
  port: number;
  url(db?: number): string;
  transportOptions: { master_name: string; sentinel_kwargs: Record<string, unknown> };
  /** A connection to the server that is the master now. */
  master(db?: number): Redis;
  nodes(): { admin: Redis }[];
  /**
   * Promotes the replica once it has all writes so far. The old master stays up, and this resolves when it has
   * become the replica. With `demote: false` it is left believing that it is the master, for good.
   */
  failover(options?: { demote?: boolean }): Promise<void>;
  /** SIGKILL once the replica has all writes so far. Resolves when it is the master and has a new replica. */
  killMaster(): Promise<void>;
  /** Stops the sentinel, and leaves the servers up. */
  stop(): Promise<void>;
}

/** A master, a replica and a sentinel, all with passwords. With `tls`, the sentinel is reached over TLS. */
export async function startSentinel({ tls }: { tls?: Certificates } = {}): Promise<Sentinel> {
  const scope = currentScope();
  const args = ['--requirepass', PASSWORD, '--masterauth', PASSWORD, '--repl-diskless-sync-delay', '0'];
  async function startNode(master?: RedisServer, port?: number) {
    const role = master ? ['--replicaof', '127.0.0.1', String(master.port)] : [];
    const server = await startRedis({ port, args: [...args, ...role] });
    return { ...server, admin: server.client(0, { password: PASSWORD }) };
  }
  let master = await startNode();
  let replica = await startNode(master);
  const replicating = () =>
    until(async () => (await replica.admin.info('replication').catch(() => '')).includes('link_status:up'));
  await replicating();

  const [port, tlsPort] = [await freePort(), await freePort()];
  const file = join(scope.tempDir(), 'sentinel.conf');
  const lines = [
    'bind 127.0.0.1',
    `port ${port}`,
    `requirepass ${SENTINEL_PASSWORD}`,
    `sentinel monitor ${NAME} 127.0.0.1 ${master.port} 1`,
    `sentinel auth-pass ${NAME} ${PASSWORD}`,
    `sentinel down-after-milliseconds ${NAME} 1500`,
    `sentinel failover-timeout ${NAME} 2000`,
  ];
  if (tls) {
    lines.push(`tls-port ${tlsPort}`, `tls-cert-file ${tls.cert}`, `tls-key-file ${tls.key}`);
    lines.push('tls-auth-clients no');
  }
  writeFileSync(file, `${lines.join('\n')}\n`);
  const sentinel = startProcess(scope, binary('sentinel'), [file], { cwd: scope.tempDir() });
  await sentinel.ready(() => sentinel.output().includes('+slave'));
  const admin = new Redis({ host: '127.0.0.1', port, password: SENTINEL_PASSWORD }).on('error', () => {});
  scope.defer(() => admin.disconnect());
  await admin.call('SENTINEL', 'DEBUG', ...Object.entries(TIMINGS).flat()).catch(() => {});

  async function caughtUp() {
    const offset = async ({ admin: node }: typeof master) =>
      Number(/master_repl_offset:(\d+)/.exec(await node.info('replication'))?.[1]);
    await until(async () => {
      const [fields = []] = (await admin.call('SENTINEL', 'REPLICAS', NAME)) as string[][];
      return /,flags,slave,.*,master-link-status,ok,/.test(fields.join());
    });
    const written = await offset(master);
    await until(async () => (await offset(replica)) >= written);
  }

  async function switched() {
    await until(async () => {
      const fields = (await admin.call('SENTINEL', 'MASTER', NAME)) as string[];
      return fields[fields.indexOf('port') + 1] === String(replica.port);
    }).catch((cause: unknown) => {
      throw new Error(`No failover:\n${sentinel.output()}`, { cause });
    });
    [master, replica] = [replica, master];
  }

  const publicPort = tls ? tlsPort : port;
  return {
    port: publicPort,
    url: (db = 0) => `sentinel://:${PASSWORD}@127.0.0.1:${publicPort}/${db}`,
    transportOptions: {
      master_name: NAME,
      sentinel_kwargs: { password: SENTINEL_PASSWORD, ...(tls && { ssl: true, ssl_ca_certs: tls.ca }) },
    },
    master: (db = 0) => master.client(db, { password: PASSWORD }),
    nodes: () => [master, replica],
    stop: sentinel.kill,

    async failover({ demote = true } = {}) {
      await caughtUp();
      if (!demote) await master.admin.acl('SETUSER', 'default', '-slaveof', '-replicaof', '-client|kill');
      await admin.call('SENTINEL', 'FAILOVER', NAME);
      await switched();
      if (demote) await replicating();
    },

    async killMaster() {
      await caughtUp();
      await master.stop();
      await switched();
      replica = await startNode(master, replica.port);
      await replicating();
    },
  };
}
