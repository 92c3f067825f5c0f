import type { Redis } from 'ioredis';
import { LazyConnection } from '../common/connection/lazy-connection.js';
import { BackendError, ForbiddenError, messageOf, RefusedError } from '../common/errors.js';
import {
  openClient,
  explainError,
  isRefusal,
  respondsInTime,
  IDLE_AFTER_MS,
  disconnectLater,
} from './client.js';
import { replicaWaiter } from './replication.js';
import { Sentinels } from './sentinels.js';
import type { RedisAddress } from './url.js';

type Command<T> = (client: Redis) => Promise<T>;

interface RunOptions {
  /** Running it twice does no harm, so on an idle connection it needs no PING before it. */
  repeatable?: boolean;
}

export const IDEMPOTENT: RunOptions = { repeatable: true };

/**
 * A Lua script as a command. It is sent in full only once for each connection. It may touch no key but `keys`:
 * some servers refuse that.
 */
export function script(lua: string, keys: string[], args: (string | number | Buffer)[]): Command<unknown> {
  return (client) => {
    const commands = client as unknown as Record<string, (...args: unknown[]) => Promise<unknown>>;
    if (!commands[lua]) client.defineCommand(lua, { lua });
    return commands[lua]!(keys.length, keys, args);
  };
}

/**
 * One Redis connection that sends a command at most once. ioredis's own reconnection would resend a
 * command whose answer was lost, and its offline queue would send one that the caller was told had failed.
 */
export class RedisConnection {
  private readonly link: LazyConnection<Redis>;
  private readonly sentinels: Sentinels | undefined;
  private readonly replications = new WeakMap<Redis, () => Promise<void>>();
  private heardAt = 0;
  /** Commands that wait for a replica, during which the server is rightly silent. */
  private waiting = 0;
  private check: Promise<boolean> | undefined;

  /** `role` names the server in messages. `onOpen` is called for each new connection. */
  constructor(
    role: string,
    private readonly address: RedisAddress,
    private readonly onOpen?: (client: Redis) => void,
  ) {
    this.sentinels = address.sentinel && new Sentinels(address.sentinel, address.options);
    this.link = new LazyConnection(`${role} (Redis at ${address.label})`, {
      open: (onLost) => this.open(onLost),
      close: (client) => client.disconnect(),
    });
  }

  /**
   * A balancer may drop an idle connection without a word, and nobody could tell whether a command sent into it
   * has run. So such a connection must answer something harmless first, or is replaced.
   *
   * @throws BackendError, `uncertain` when the connection broke with the command under way.
   */
  async run<T>(command: Command<T>, { repeatable }: RunOptions = {}): Promise<T> {
    const client = this.link.current;
    if (client && !this.check && this.waiting === 0 && Math.abs(Date.now() - this.heardAt) > IDLE_AFTER_MS) {
      const first = repeatable ? this.send(client, command) : undefined;
      this.check = this.keepIfAlive(client, first ?? this.send(client, (redis) => redis.ping()));
      if ((await this.check) && first) return first;
    } else if (this.check) await this.check;
    return this.send(this.link.current ?? (await this.link.get()), command);
  }

  /** For what a failover must not undo. Under Sentinel it resolves only once a replica has it too. */
  runDurably<T>(command: Command<T>, options?: RunOptions): Promise<T> {
    if (!this.sentinels) return this.run(command, options);
    return this.run(async (client) => {
      const answer = await command(client);
      this.waiting++;
      try {
        await this.replications.get(client)?.();
      } catch (cause) {
        // This is no refusal: the command has run.
        throw new Error(messageOf(cause), { cause });
      } finally {
        this.waiting--;
      }
      return answer;
    }, options);
  }

  close(): Promise<void> {
    this.sentinels?.close();
    return this.link.close();
  }

  private async keepIfAlive(client: Redis, probe: Promise<unknown>): Promise<boolean> {
    const alive = await respondsInTime(client, probe);
    this.check = undefined;
    if (alive) return true;
    this.link.release(client);
    disconnectLater(client);
    return false;
  }

  private async send<T>(client: Redis, command: Command<T>): Promise<T> {
    // Commands issued in one turn of the event loop share one write, whichever sockets they came from.
    if (!client.stream.writableCorked) {
      client.stream.cork();
      setImmediate(() => client.stream.uncork());
    }
    const sent = client.status === 'ready' && client.stream.writable;
    try {
      return await command(client);
    } catch (error) {
      const why = explainError(error, this.address.options);
      if (!isRefusal(error))
        throw new BackendError(`The ${this.link.name} did not answer: ${why}`, { uncertain: sent });
      // After a failover the old master stays up as a replica; a new connection finds the new one.
      if (error.message.includes('READONLY')) client.disconnect();
      const Kind = /NOPERM|can't access/.test(error.message) ? ForbiddenError : RefusedError;
      throw new Kind(`The ${this.link.name} refused: ${why}`);
    } finally {
      if (client === this.link.current) this.heardAt = Date.now();
    }
  }

  private async open(onLost: () => void): Promise<Redis> {
    const client = await (this.sentinels?.connect() ?? openClient(this.address.options));
    client.once('close', onLost);
    this.sentinels?.watchForFailover(client, () => {
      onLost();
      // QUIT waits its turn, so the commands that are under way still get their answers.
      client.quit().catch(() => client.disconnect());
    });
    if (this.sentinels) this.replications.set(client, replicaWaiter(client));
    this.onOpen?.(client);
    this.heardAt = Date.now();
    return client;
  }
}
