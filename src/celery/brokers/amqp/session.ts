import type { Channel, ChannelModel, ConfirmChannel } from 'amqplib';
import { BackendError, ForbiddenError, messageOf, RefusedError } from '../../../common/errors.js';
import { log } from '../../../common/log.js';
import { withTimeout } from '../../../common/time.js';
import { clipBodies } from './clip.js';
import { corkWrites } from './cork.js';

// Added to the two seconds that connecting may take, this keeps a call under five.
const REQUEST_TIMEOUT_MS = 2800;
export const ACCESS_REFUSED = 403;
export const NOT_FOUND = 404;
export const CLOSE_TIMEOUT_MS = 200;

export const ignore = (): undefined => undefined;

/** The reply code, if the error is one with which RabbitMQ closed a channel. */
export function refusalCode(error: unknown): number | undefined {
  return error instanceof Error && 'classId' in error && 'code' in error ? Number(error.code) : undefined;
}

function errorClassOf(error: unknown): typeof BackendError {
  const code = refusalCode(error);
  if (code === ACCESS_REFUSED) return ForbiddenError;
  return code ? RefusedError : BackendError;
}

export interface Attempt {
  /** Set by the request while the broker may have acted on it. */
  uncertain: boolean;
  /** The caller's promise has settled, so nothing more may be published. */
  settled: boolean;
}

/** One open connection. amqplib would wait forever for an unresponsive or blocked broker, so `run` adds a timeout. */
export class Session {
  onLost: () => void = ignore;
  private readonly pending = new Set<(problem: string) => void>();
  private blocked: string | undefined;
  private successes = 0;

  /** Aborting `socket` destroys the TCP socket. amqplib has no method for that. */
  constructor(
    readonly name: string,
    private readonly connection: ChannelModel,
    private readonly socket: AbortController,
  ) {
    corkWrites(connection);
    connection.on('error', ignore);
    connection.on('close', (error) => this.drop(error ? messageOf(error) : 'the connection was closed'));
    connection.on('unblocked', () => (this.blocked = undefined));
    connection.on('blocked', (reason) => {
      this.blocked = `has blocked all publishing (${reason}). It takes messages again once its alarm is over.`;
      log.warn(`The ${name} ${this.blocked}`);
      for (const fail of this.pending) fail(this.blocked);
    });
  }

  /** @throws BackendError */
  run<T>(work: (attempt: Attempt) => Promise<T>): Promise<T> {
    if (this.blocked) return Promise.reject(new BackendError(`The ${this.name} ${this.blocked}`));
    return new Promise((resolve, reject) => {
      const attempt = { uncertain: false, settled: false };
      const successesBefore = this.successes;
      const end = (): void => {
        attempt.settled = true;
        clearTimeout(timer);
        this.pending.delete(fail);
      };
      const fail = (problem: string, ErrorClass = BackendError): void => {
        end();
        reject(new ErrorClass(`The ${this.name} ${problem}`, { uncertain: attempt.uncertain }));
      };
      const timer = setTimeout(() => {
        fail('did not answer in time.');
        // If other requests succeeded meanwhile, one queue is slow and the connection is healthy.
        if (this.successes === successesBefore) this.drop('the connection went silent');
      }, REQUEST_TIMEOUT_MS);
      this.pending.add(fail);
      work(attempt).then(
        (value) => {
          this.successes++;
          end();
          resolve(value);
        },
        (error: unknown) =>
          fail(
            `${attempt.uncertain ? 'did not answer' : 'refused'}: ${messageOf(error)}`,
            errorClassOf(error),
          ),
      );
    });
  }

  async channel(): Promise<Channel> {
    return (await this.connection.createChannel()).on('error', ignore);
  }

  async confirmChannel(): Promise<ConfirmChannel> {
    return (await this.connection.createConfirmChannel()).on('error', ignore);
  }

  /** For a request that may be refused, since a refusal closes its channel. */
  async withTemporaryChannel<T>(work: (channel: Channel) => Promise<T>): Promise<T> {
    const channel = await this.channel();
    return work(channel).finally(() => void channel.close().catch(ignore));
  }

  /** Runs `check` on a temporary channel. Returns undefined for NOT_FOUND. Loads no message's body. */
  probe<T>(check: (channel: Channel) => Promise<T>): Promise<T | undefined> {
    return this.withTemporaryChannel((channel) => {
      clipBodies(channel, () => false);
      return check(channel);
    }).catch((error: unknown) => {
      if (refusalCode(error) === NOT_FOUND) return undefined;
      throw error;
    });
  }

  /** Some RabbitMQ versions need configure permission for this check. Without it, the exchange is assumed to exist. */
  async lacksExchange(name: string): Promise<boolean> {
    try {
      return !(await this.probe((channel) => channel.checkExchange(name)));
    } catch (error) {
      if (refusalCode(error) === ACCESS_REFUSED) return false;
      throw error;
    }
  }

  async close(): Promise<void> {
    await withTimeout(CLOSE_TIMEOUT_MS, this.connection.close().catch(ignore));
    this.drop('the bridge is shutting down');
  }

  private drop(reason: string): void {
    this.onLost();
    this.socket.abort();
    for (const fail of this.pending) fail(`did not answer: ${reason}`);
  }
}
