import { sha256 } from '../../common/hash.js';
import { log } from '../../common/log.js';
import { logAndIgnore } from '../../common/time.js';
import type { TtlStore } from '../../jobs/ledger/ledger.js';

/** Over HTTP, after which a client is trusted with long holds again. */
const LEARNT_MS = 3_600_000;
const REREAD_MS = 1000;
const MAX_CLIENTS = 10_000;
/** Two clocks that time one call differ by no more than this. */
const SLACK_MS = 150;
const USUAL_STEP_MS = 5000;
const SHORTEST_TIMEOUT_MS = 900;

/** The longest hold, in seconds, that ends well within a timeout. */
export function maxWaitWithin(timeoutMs: number): number {
  const seconds = (timeoutMs + SLACK_MS) / 1000;
  const hold = seconds - Math.max(0.5, seconds / 5);
  return hold >= 1 ? Math.floor(hold) : Math.max(0.25, Math.floor(hold * 4) / 4);
}

/** A dropped connection gives no reason. A timer shows by a round time, or by the same time twice. */
export function looksTimed(afterMs: number, lastMs: number | undefined): boolean {
  const round = Math.max(1, Math.round(afterMs / USUAL_STEP_MS)) * USUAL_STEP_MS;
  return [round, lastMs ?? Infinity].some((ms) => Math.abs(afterMs - ms) <= SLACK_MS);
}

/** How long one client bears to wait, as its timeouts have shown. */
export class ClientTimeout {
  seconds = Infinity;
  private readAt = 0;
  private learntAt = 0;

  /** With `shared`, the replicas tell each other. */
  constructor(private readonly shared?: { notes: TtlStore; key: string }) {}

  timedOut(afterMs: number): Promise<void> | undefined {
    const seconds = maxWaitWithin(afterMs);
    if (seconds < this.seconds)
      log.info(
        `A client gave up on a call after ${Math.round(afterMs / 100) / 10} s. Its calls are now held for ${seconds} s at most; max_wait sets that from the start.`,
      );
    [this.seconds, this.learntAt] = [Math.min(seconds, this.seconds), Date.now()];
    return this.shared?.notes
      .push(`wait:${this.shared.key}`, String(this.seconds), LEARNT_MS)
      .catch(logAndIgnore);
  }

  async dropped(afterMs: number): Promise<void> {
    if (!this.shared || afterMs < SHORTEST_TIMEOUT_MS) return;
    if (looksTimed(afterMs, undefined)) return this.timedOut(afterMs);
    const { notes, key } = this.shared;
    const [text] = await Promise.all([
      notes.pop(`drop:${key}`),
      notes.push(`drop:${key}`, `${afterMs} ${Date.now()}`, LEARNT_MS),
    ]);
    const [lastMs, lastAt = 0] = text?.split(' ').map(Number) ?? [];
    // Calls that were made together and interrupted together are one event.
    if (Date.now() - lastAt > afterMs / 2 && looksTimed(afterMs, lastMs)) await this.timedOut(afterMs);
  }

  /** Nobody waits for this: it is answered before the reads that any call makes after it. */
  refresh(now: number): void {
    if (!this.shared || Math.abs(now - this.readAt) < REREAD_MS) return;
    this.readAt = now;
    this.shared.notes.peek(`wait:${this.shared.key}`).then((text) => {
      if (now - this.learntAt > REREAD_MS) this.seconds = Number(text) > 0 ? Number(text) : Infinity;
    }, logAndIgnore);
  }
}

/** The bearings of the clients that come over HTTP. */
export class ClientTimeouts {
  private readonly known = new Map<string, ClientTimeout>();

  constructor(private readonly notes: TtlStore) {}

  of(client: string): ClientTimeout {
    let bearing = this.known.get(client);
    if (bearing) return bearing;
    if (this.known.size >= MAX_CLIENTS) this.known.clear();
    bearing = new ClientTimeout({ notes: this.notes, key: sha256(client) });
    this.known.set(client, bearing);
    return bearing;
  }
}
