import type { Redis, RedisOptions } from 'ioredis';
import { hostAndPort } from '../common/connection/address.js';
import { serverName } from '../common/connection/tls.js';
import { messageOf } from '../common/errors.js';
import { repeatEvery, withTimeout } from '../common/time.js';
import { openClient, isRefusal, LIVENESS_TIMEOUT_MS } from './client.js';
import type { RedisAddress } from './url.js';

const FAILOVER_POLL_INTERVAL_MS = 250;
/** Short, since another server may be ready to take over. */
const NODE_TIMEOUT_MS = 1500;

interface Endpoint {
  host: string;
  port: number;
}

interface Connections {
  sentinel: Redis;
  master: Redis;
}

/**
 * Finds the master and notices when it changes. ioredis's own Sentinel support tries the sentinels one after
 * another, and follows a failover only by its own reconnection.
 */
export class Sentinels {
  /** The sentinel that last named a working master. */
  private sentinel: Redis | undefined;
  private closed = false;

  constructor(
    private readonly group: NonNullable<RedisAddress['sentinel']>,
    private readonly login: RedisAddress['options'],
  ) {}

  /** A new connection to the master. */
  async connect(): Promise<Redis> {
    // Whatever dropped the connection to the master may have dropped the sentinel's too.
    const endpoint =
      this.sentinel &&
      (await withTimeout(LIVENESS_TIMEOUT_MS, this.masterAddress(this.sentinel)).catch(() => undefined));
    const master = endpoint && (await this.connectToMaster(endpoint).catch(() => undefined));
    return master ?? this.connectViaAny();
  }

  /**
   * Polls Sentinel, since an old master goes on accepting writes for seconds after a failover, and then discards
   * them.
   */
  watchForFailover(client: Redis, onFailover: () => void): void {
    const current = hostAndPort(client.options);
    const stop = repeatEvery(FAILOVER_POLL_INTERVAL_MS, async () => {
      const reported = this.sentinel && (await this.masterAddress(this.sentinel).catch(() => undefined));
      if (this.closed || (reported && hostAndPort(reported) === current)) return;
      // While no other master can be reached, the present connection is the best there is.
      const master = await this.connect().catch(() => undefined);
      master?.disconnect();
      if (!master || hostAndPort(master.options) === current) return;
      stop();
      onFailover();
    });
    client.once('close', stop);
  }

  close(): void {
    this.closed = true;
    this.sentinel?.disconnect();
  }

  /** Tries all sentinels in parallel, so that a dead or outdated one delays nothing. */
  private async connectViaAny(): Promise<Redis> {
    this.sentinel?.disconnect();
    this.sentinel = undefined;
    const attempts = this.group.nodes.map((node) => this.connectVia(node));
    const first = await Promise.any(attempts).catch((error: AggregateError) => {
      throw new Error([...new Set(error.errors.map(messageOf))].join('; '));
    });
    const discard = (connections: Connections): void => {
      if (connections !== first) connections.master.disconnect();
      if (connections.sentinel !== this.sentinel) connections.sentinel.disconnect();
    };
    if (!this.closed) this.sentinel ??= first.sentinel;
    for (const attempt of attempts) attempt.then(discard, () => {});
    return first.master;
  }

  private async connectVia(node: RedisOptions): Promise<Connections> {
    const sentinel = await openClient({
      ...node,
      connectTimeout: NODE_TIMEOUT_MS,
      socketTimeout: NODE_TIMEOUT_MS,
    }).catch((error: unknown) => {
      throw new Error(`sentinel ${hostAndPort(node)}: ${messageOf(error)}`);
    });
    try {
      return { sentinel, master: await this.connectToMaster(await this.masterAddress(sentinel)) };
    } catch (error) {
      sentinel.disconnect();
      throw error;
    }
  }

  private async masterAddress(sentinel: Redis): Promise<Endpoint> {
    const { masterName } = this.group;
    const reply = await sentinel.call('SENTINEL', 'get-master-addr-by-name', masterName);
    if (!Array.isArray(reply))
      throw new Error(`Sentinel knows no master "${masterName}". Check master_name.`);
    return { host: String(reply[0]), port: Number(reply[1]) };
  }

  private async connectToMaster(endpoint: Endpoint): Promise<Redis> {
    const tls = this.login.tls && {
      ...this.login.tls,
      servername: this.login.tls.servername ?? serverName(endpoint.host),
    };
    const client = await openClient({ ...this.login, ...endpoint, tls, connectTimeout: NODE_TIMEOUT_MS });
    // An ACL may deny ROLE as a dangerous command. The sentinel is then trusted.
    const isMaster = await client.role().then(([role]) => role === 'master', isRefusal);
    if (isMaster) return client;
    client.disconnect();
    throw new Error(`${hostAndPort(endpoint)} is not the master at present.`);
  }
}
