import type { Redis } from 'ioredis';
import { corkUntil } from '../common/connection/cork.js';
import { LazyConnection } from '../common/connection/lazy-connection.js';
import { BackendError, ForbiddenError, messageOf, RefusedError } from '../common/errors.js';
import { openClient, explainError, isRefusal, respondsInTime, disconnectLater } from './client.js';
import { replicaWaiter } from './replication.js';
import { Sentinels } from './sentinels.js';
import type { RedisAddress } from './url.js';

/** Far below any load balancer's idle timeout, and above the pauses of a busy connection. */
export const IDLE_AFTER_MS = 100;

type Command<T> = (client: Redis) => Promise<T>;
type ScriptArgs = (string | number | Buffer)[];

interface RunOptions {
  /** Running the command twice does no harm, so on an idle connection it needs no PING first. */
  idempotent?: boolean;
}

export const IDEMPOTENT: RunOptions = { idempotent: true };

/**
 * A Lua script as a command. It is sent in full only once for each connection. It may touch no key but `keys`:
 * some servers refuse that.
 */
export function script(lua: string, keys: string[], args: ScriptArgs): Command<unknown> {
  return scriptCommand(lua, lua, keys, args);
}

/** `script`, with the strings of its reply as buffers. */
export function bufferScript(lua: string, keys: string[], args: ScriptArgs): Command<unknown> {
  return scriptCommand(lua, `${lua}Buffer`, keys, args);
}

function scriptCommand(lua: string, method: string, keys: string[], args: ScriptArgs): Command<unknown> {
  return (client) => {
    const commands = client as unknown as Record<string, (...args: unknown[]) => Promise<unknown>>;
    if (!commands[lua]) client.defineCommand(lua, { lua });
    return commands[method]!(keys.length, keys, args);
  };
}

/**
 * One Redis connection that sends a command at most once. ioredis's own reconnection would resend a command whose
 * reply was lost, and its offline queue would send a command that had already been reported as failed.
 */
export class RedisConnection {
  private readonly lazy: LazyConnection<Redis>;
  private readonly sentinels: Sentinels | undefined;
  private readonly replicaWaiters = new WeakMap<Redis, () => Promise<void>>();
  private lastReplyAt = 0;
  /** How many commands are waiting for a replica. The server is expected to be silent meanwhile. */
  private replicaWaits = 0;
  private livenessCheck: Promise<boolean> | undefined;

  /** `role` names the server in messages. `onOpen` is called for each new connection. */
  constructor(
    role: string,
    private readonly address: RedisAddress,
    private readonly onOpen?: (client: Redis) => void,
  ) {
    this.sentinels = address.sentinel && new Sentinels(address.sentinel, address.options);
    this.lazy = new LazyConnection(`${role} (Redis at ${address.label})`, {
      open: (onLost) => this.open(onLost),
      close: (client) => client.disconnect(),
    });
  }

  /**
   * A load balancer may drop an idle connection silently, and then there is no telling whether a command sent on
   * it has run. So an idle connection must first reply to a harmless command, or it is replaced.
   *
   * @throws BackendError, `uncertain` if the connection broke with the command in flight.
   */
  async run<T>(command: Command<T>, { idempotent }: RunOptions = {}): Promise<T> {
    const client = this.lazy.current;
    if (
      client &&
      !this.livenessCheck &&
      this.replicaWaits === 0 &&
      Math.abs(Date.now() - this.lastReplyAt) > IDLE_AFTER_MS
    ) {
      const first = idempotent ? this.send(client, command) : undefined;
      this.livenessCheck = this.keepIfAlive(client, first ?? this.send(client, (redis) => redis.ping()));
      if ((await this.livenessCheck) && first) return first;
    } else if (this.livenessCheck) await this.livenessCheck;
    return this.send(this.lazy.current ?? (await this.lazy.get()), command);
  }

  /** For a write that must survive a failover. Under Sentinel it resolves only once a replica has the write too. */
  runDurably<T>(command: Command<T>, options?: RunOptions): Promise<T> {
    if (!this.sentinels) return this.run(command, options);
    return this.run(async (client) => {
      const reply = await command(client);
      this.replicaWaits++;
      try {
        await this.replicaWaiters.get(client)?.();
      } catch (cause) {
        // Wrapped so that it is not classed as a refusal: the command has run.
        throw new Error(messageOf(cause), { cause });
      } finally {
        this.replicaWaits--;
      }
      return reply;
    }, options);
  }

  close(): Promise<void> {
    this.sentinels?.close();
    return this.lazy.close();
  }

  private async keepIfAlive(client: Redis, probe: Promise<unknown>): Promise<boolean> {
    const alive = await respondsInTime(client, probe);
    this.livenessCheck = undefined;
    if (alive) return true;
    this.lazy.release(client);
    disconnectLater(client);
    return false;
  }

  private async send<T>(client: Redis, command: Command<T>): Promise<T> {
    // Commands issued in one turn of the event loop share one write, whichever sockets they came from.
    corkUntil(client.stream, setImmediate);
    const sent = client.status === 'ready' && client.stream.writable;
    try {
      return await command(client);
    } catch (error) {
      const reason = explainError(error, this.address.options);
      if (!isRefusal(error))
        throw new BackendError(`The ${this.lazy.name} did not answer: ${reason}`, { uncertain: sent });
      // After a failover the old master stays up as a replica; a new connection finds the new one.
      if (error.message.includes('READONLY')) client.disconnect();
      const ErrorClass = /NOPERM|can't access/.test(error.message) ? ForbiddenError : RefusedError;
      throw new ErrorClass(`The ${this.lazy.name} refused: ${reason}`);
    } finally {
      if (client === this.lazy.current) this.lastReplyAt = Date.now();
    }
  }

  private async open(onLost: () => void): Promise<Redis> {
    const client = await (this.sentinels?.connect() ?? openClient(this.address.options));
    client.once('close', onLost);
    this.sentinels?.watchForFailover(client, () => {
      onLost();
      // QUIT is queued behind the commands in flight, so they still get their replies.
      client.quit().catch(() => client.disconnect());
    });
    if (this.sentinels) this.replicaWaiters.set(client, replicaWaiter(client));
    this.onOpen?.(client);
    this.lastReplyAt = Date.now();
    return client;
  }
}
