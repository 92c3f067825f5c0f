import type { Redis, RedisOptions } from 'ioredis';
import { hostAndPort } from '../common/connection/address.js';
import { serverName } from '../common/connection/tls.js';
import { messageOf } from '../common/errors.js';
import { repeatEvery, withTimeout } from '../common/time.js';
import { openClient, isRefusal, LIVENESS_TIMEOUT_MS } from './client.js';
import type { RedisAddress } from './url.js';

const POLL_MS = 250;
/** Short, since another server may be ready to take over. */
const TIMEOUT_MS = 1500;

interface Place {
  host: string;
  port: number;
}

interface Found {
  informant: Redis;
  master: Redis;
}

/**
 * Finds the master and notices when it changes. ioredis's own Sentinel support tries the sentinels one after
 * another, and follows a failover only by its own reconnection.
 */
export class Sentinels {
  /** The sentinel that last led to a working master. */
  private informant: Redis | undefined;
  private closed = false;

  constructor(
    private readonly group: NonNullable<RedisAddress['sentinel']>,
    private readonly login: RedisAddress['options'],
  ) {}

  /** A new connection to the master. */
  async connect(): Promise<Redis> {
    // What dropped the connection to the master may have dropped the informant's too.
    const place =
      this.informant &&
      (await withTimeout(LIVENESS_TIMEOUT_MS, this.ask(this.informant)).catch(() => undefined));
    const master = place && (await this.reach(place).catch(() => undefined));
    return master ?? this.askAll();
  }

  /** A deposed master goes on taking writes for seconds and then discards them, so its word is not awaited. */
  watchForFailover(client: Redis, onDeposed: () => void): void {
    const here = hostAndPort(client.options);
    const stop = repeatEvery(POLL_MS, async () => {
      const named = this.informant && (await this.ask(this.informant).catch(() => undefined));
      if (this.closed || (named && hostAndPort(named) === here)) return;
      // While no other master can be reached, the present connection is the best there is.
      const master = await this.connect().catch(() => undefined);
      master?.disconnect();
      if (!master || hostAndPort(master.options) === here) return;
      stop();
      onDeposed();
    });
    client.once('close', stop);
  }

  close(): void {
    this.closed = true;
    this.informant?.disconnect();
  }

  /** All at once, so that neither a dead sentinel nor one with old news is in the way. */
  private async askAll(): Promise<Redis> {
    this.informant?.disconnect();
    this.informant = undefined;
    const attempts = this.group.nodes.map((node) => this.through(node));
    const first = await Promise.any(attempts).catch((error: AggregateError) => {
      throw new Error([...new Set(error.errors.map(messageOf))].join('; '));
    });
    const discard = (found: Found): void => {
      if (found !== first) found.master.disconnect();
      if (found.informant !== this.informant) found.informant.disconnect();
    };
    if (!this.closed) this.informant ??= first.informant;
    for (const attempt of attempts) attempt.then(discard, () => {});
    return first.master;
  }

  private async through(node: RedisOptions): Promise<Found> {
    const informant = await openClient({
      ...node,
      connectTimeout: TIMEOUT_MS,
      socketTimeout: TIMEOUT_MS,
    }).catch((error: unknown) => {
      throw new Error(`sentinel ${hostAndPort(node)}: ${messageOf(error)}`);
    });
    try {
      return { informant, master: await this.reach(await this.ask(informant)) };
    } catch (error) {
      informant.disconnect();
      throw error;
    }
  }

  private async ask(sentinel: Redis): Promise<Place> {
    const { masterName } = this.group;
    const answer = await sentinel.call('SENTINEL', 'get-master-addr-by-name', masterName);
    if (!Array.isArray(answer))
      throw new Error(`Sentinel knows no master "${masterName}". Check master_name.`);
    return { host: String(answer[0]), port: Number(answer[1]) };
  }

  private async reach(place: Place): Promise<Redis> {
    const tls = this.login.tls && {
      ...this.login.tls,
      servername: this.login.tls.servername ?? serverName(place.host),
    };
    const client = await openClient({ ...this.login, ...place, tls, connectTimeout: TIMEOUT_MS });
    // ROLE counts as a dangerous command, so an ACL may leave only the sentinel's word.
    const isMaster = await client.role().then(([role]) => role === 'master', isRefusal);
    if (isMaster) return client;
    client.disconnect();
    throw new Error(`${hostAndPort(place)} is not the master at present.`);
  }
}
