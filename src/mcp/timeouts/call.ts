import { logAndIgnore } from '../../common/time.js';
import { PublishUnconfirmed } from '../../jobs/publish.js';
import type { StartResult } from '../../jobs/start.js';
import type { UndeliveredJob } from '../../jobs/dedupe.js';
import type { OpenCall } from '../../tools/strategy.js';
import type { ClientTimeout } from './client-timeout.js';

interface Keeper {
  readonly maxWait: number;
  giveUp(call: Call): unknown;
  keepJob(call: Call): unknown;
}

/** One tool call, from its arrival until no cancel of it can come. */
export class Call implements OpenCall {
  start: { key: string; token: string; started: Promise<StartResult> } | undefined;
  aborted = false;
  ended = false;
  /** It has a note in the ledger, and whoever takes that acts on its giving up. */
  noted: Promise<unknown> | undefined;
  timer: NodeJS.Timeout | undefined;
  private controller: AbortController | undefined;
  private listener: (() => void) | undefined;

  constructor(
    private readonly keeper: Keeper,
    readonly name: string | undefined,
    readonly bearing: ClientTimeout,
    readonly arrivedAt: number,
  ) {}

  get maxWait(): number {
    return Math.min(this.keeper.maxWait, this.bearing.seconds);
  }

  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.aborted) this.controller.abort();
    return this.controller.signal;
  }

  addEventListener(_type: 'abort', listener: () => void): void {
    this.listener = listener;
  }

  removeEventListener(): void {
    this.listener = undefined;
  }

  abort(): void {
    this.aborted = true;
    this.listener?.();
    this.controller?.abort();
  }

  carries(key: string, token: string, started: Promise<StartResult>): void {
    this.start = { key, token, started };
    if (this.aborted) this.keeper.keepJob(this);
  }

  /** The job that its start has left, if any. */
  async stray(): Promise<UndeliveredJob | undefined> {
    return this.start?.started.then(
      ({ job }) => ({ token: job.token }),
      (error: unknown) =>
        error instanceof PublishUnconfirmed ? { token: error.token, unconfirmed: true } : undefined,
    );
  }

  /** Its connection has gone, and with it any answer. */
  drop(): void {
    if (this.aborted || this.ended) return;
    this.bearing.dropped(Date.now() - this.arrivedAt).catch(logAndIgnore);
    this.keeper.giveUp(this);
  }
}
