import { BackendError, messageOf } from '../errors.js';
import { log } from '../log.js';
import { withTimeout, withEventLoopTimeout } from '../time.js';

/** How long a caller waits for the connection. The attempt to connect goes on after that. */
const CALLER_TIMEOUT_MS = 2000;
const CONNECT_TIMEOUT_MS = 12_000;
/** After a failed attempt, callers get its error for this long. */
const RECONNECT_DELAY_MS = 100;

interface Driver<T> {
  open(onLost: () => void): Promise<T>;
  close(connection: T): unknown;
}

/** A connection that is opened when it is needed, and again after it breaks. Callers never wait long for it. */
export class LazyConnection<T> {
  current: T | undefined;
  private opening: Promise<T> | undefined;
  private failure: { error: BackendError; at: number } | undefined;
  private closed = false;

  constructor(
    readonly name: string,
    private readonly driver: Driver<T>,
  ) {}

  async get(): Promise<T> {
    if (this.current) return this.current;
    if (this.closed) throw new BackendError('The bridge is shutting down.');
    if (this.failure && Date.now() - this.failure.at < RECONNECT_DELAY_MS) throw this.failure.error;
    this.opening ??= this.open().finally(() => (this.opening = undefined));
    const connection = await withEventLoopTimeout(CALLER_TIMEOUT_MS, this.opening);
    if (!connection) throw new BackendError(`The ${this.name} cannot be reached: it does not answer.`);
    return connection;
  }

  /** Stops using a connection without closing it. The next `get` opens a new one. */
  release(connection: T): void {
    if (this.current === connection) this.current = undefined;
  }

  async close(): Promise<void> {
    this.closed = true;
    const connection = this.current;
    this.current = undefined;
    if (connection) await this.driver.close(connection);
  }

  private async open(): Promise<T> {
    let connection: T | undefined;
    const attempt = this.driver.open(() => connection && this.release(connection));
    try {
      connection = await withTimeout(CONNECT_TIMEOUT_MS, attempt);
      if (!connection || this.closed) {
        attempt.then((late) => this.driver.close(late)).catch(() => {});
        throw new Error('it does not answer');
      }
    } catch (cause) {
      const error = new BackendError(`The ${this.name} cannot be reached: ${messageOf(cause)}`);
      if (!this.failure && !this.closed) log.warn(error.message);
      this.failure = { error, at: Date.now() };
      throw error;
    }
    if (this.failure) log.info(`The ${this.name} is back.`);
    this.failure = undefined;
    this.current = connection;
    return connection;
  }
}
