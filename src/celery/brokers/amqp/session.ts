import type { Channel, ChannelModel, ConfirmChannel } from 'amqplib';
import { BackendError, ForbiddenError, messageOf, RefusedError } from '../../../common/errors.js';
import { log } from '../../../common/log.js';
import { withTimeout } from '../../../common/time.js';

// With the two seconds that a connection may take, this keeps a call under five.
const SILENCE_MS = 2800;
export const ACCESS_REFUSED = 403;
export const NOT_FOUND = 404;
export const CLOSE_TIMEOUT_MS = 200;

export const ignore = (): undefined => undefined;

/** The reply code, if the error is one with which RabbitMQ closed a channel. */
export function refusalCode(error: unknown): number | undefined {
  return error instanceof Error && 'classId' in error && 'code' in error ? Number(error.code) : undefined;
}

export interface Attempt {
  /** Set by the work while the broker may have acted on it. */
  uncertain: boolean;
  /** The caller has had its answer, so nothing more may be sent. */
  settled: boolean;
}

/** One open connection. amqplib would wait forever for a silent or blocked broker; here every wait ends. */
export class Session {
  onLost: () => void = ignore;
  private readonly waiting = new Set<(what: string) => void>();
  private blocked: string | undefined;
  private answers = 0;

  /** Aborting `socket` destroys the socket, for which amqplib has no call. */
  constructor(
    readonly name: string,
    private readonly connection: ChannelModel,
    private readonly socket: AbortController,
  ) {
    connection.on('error', ignore);
    connection.on('close', (error) => this.drop(error ? messageOf(error) : 'the connection was closed'));
    connection.on('unblocked', () => (this.blocked = undefined));
    connection.on('blocked', (reason) => {
      this.blocked = `has blocked all publishing (${reason}). It takes messages again once its alarm is over.`;
      log.warn(`The ${name} ${this.blocked}`);
      for (const fail of this.waiting) fail(this.blocked);
    });
  }

  /** @throws BackendError */
  run<T>(work: (attempt: Attempt) => Promise<T>): Promise<T> {
    if (this.blocked) return Promise.reject(new BackendError(`The ${this.name} ${this.blocked}`));
    return new Promise((resolve, reject) => {
      const attempt = { uncertain: false, settled: false };
      const answersBefore = this.answers;
      const end = (): void => {
        attempt.settled = true;
        clearTimeout(timer);
        this.waiting.delete(fail);
      };
      const fail = (what: string, Kind = BackendError): void => {
        end();
        reject(new Kind(`The ${this.name} ${what}`, { uncertain: attempt.uncertain }));
      };
      const timer = setTimeout(() => {
        fail('did not answer in time.');
        // If others were answered meanwhile, one queue is slow and the connection is sound.
        if (this.answers === answersBefore) this.drop('the connection went silent');
      }, SILENCE_MS);
      this.waiting.add(fail);
      work(attempt).then(
        (value) => {
          this.answers++;
          end();
          resolve(value);
        },
        (error: unknown) =>
          fail(
            `${attempt.uncertain ? 'did not answer' : 'refused'}: ${messageOf(error)}`,
            refusalCode(error) === ACCESS_REFUSED
              ? ForbiddenError
              : refusalCode(error)
                ? RefusedError
                : BackendError,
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

  /** Asks on a channel of its own, since "no" closes the channel. Undefined stands for "no". */
  async probe<T>(question: (channel: Channel) => Promise<T>): Promise<T | undefined> {
    const channel = await this.channel();
    try {
      return await question(channel);
    } catch (error) {
      if (refusalCode(error) === NOT_FOUND) return undefined;
      throw error;
    } finally {
      channel.close().catch(ignore);
    }
  }

  /** Some versions of RabbitMQ tell only a user who may configure it. For others, using it will show. */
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

  private drop(why: string): void {
    this.onLost();
    this.socket.abort();
    for (const fail of this.waiting) fail(`did not answer: ${why}`);
  }
}
