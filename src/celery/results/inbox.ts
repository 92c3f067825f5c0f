import { repeatEvery, logAndIgnore } from '../../common/time.js';
import { clamp } from '../../jobs/intervals.js';
import type { Broker, MessageHandler } from '../brokers/broker.js';

const CHECK_MS = 1000;
const POLL_MS = [1, 100] as const;
const TOKEN_CHARS = 36;

/**
 * A lasting queue that workers send outcomes to. All processes of one ledger share it, and whichever gets a message
 * writes it to the ledger before the broker may drop it.
 */
export class Inbox {
  private readonly watched = new Set<string>();
  private readonly turns = new Map<string, Promise<void>>();
  private name: string | undefined;
  private stirredAt = 0;
  private poll: NodeJS.Timeout | undefined;
  private readonly stopChecking: (() => void) | undefined;

  constructor(
    private readonly broker: Broker,
    private readonly naming: () => Promise<string>,
    private readonly take: MessageHandler,
    /** It is the queue of `rpc://`. */
    private readonly forReplies = false,
  ) {
    if (!broker.polled) this.stopChecking = repeatEvery(CHECK_MS, () => this.read());
  }

  /** Its name, once it is ready for messages. */
  async prepare(): Promise<string> {
    if (this.name === undefined || !this.broker.polled) return this.read();
    await this.broker.reserve(this.name);
    return this.name;
  }

  /** Takes what is waiting, and gives the `address`. */
  async read(): Promise<string> {
    const name = (this.name ??= await this.naming());
    if (this.forReplies && this.broker.consumeReplies) return this.broker.consumeReplies(name, this.inTurn);
    await this.broker.consume(name, this.inTurn);
    return name;
  }

  watch(tokens: string[]): void {
    if (!this.broker.polled) return;
    for (const token of tokens) this.watched.add(token);
    this.stirredAt = performance.now();
    this.schedule();
  }

  unwatch(tokens: string[]): void {
    for (const token of tokens) this.watched.delete(token);
  }

  close(): void {
    this.stopChecking?.();
    this.watched.clear();
    clearTimeout(this.poll);
  }

  /** Most jobs are short, so the pauses begin short. With no job watched there is no polling. */
  private schedule(): void {
    clearTimeout(this.poll);
    if (this.watched.size === 0) return;
    const pause = clamp((performance.now() - this.stirredAt) / 4, ...POLL_MS);
    this.poll = setTimeout(() => {
      if (this.watched.size > 0)
        void this.read()
          .catch(logAndIgnore)
          .then(() => this.schedule());
    }, pause).unref();
  }

  /** One job's messages are taken in order, and none overtakes one that could not be taken. */
  private readonly inTurn: MessageHandler = (body, id, headers) => {
    const token = id.slice(0, TOKEN_CHARS);
    const turn = Promise.resolve(this.turns.get(token))
      .then(() => this.take(body, id, headers))
      .finally(() => this.turns.get(token) === turn && this.turns.delete(token));
    this.turns.set(token, turn);
    return turn;
  };
}
