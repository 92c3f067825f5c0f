import { logAndIgnore } from '../../common/time.js';
import type { RemoteControl } from '../brokers/broker.js';
import { findRestrictedWorkers, type RestrictedWorker } from './worker-settings.js';

/** How long replies are reused: normally, and if there were none or they refused a start. */
const TTL_MS = 300_000;
const SHORT_TTL_MS = 10_000;

/** Keeps what the workers last said of their settings. Only the first start waits, and one that would be refused. */
export class SettingsProbe {
  private workers: RestrictedWorker[] | undefined;
  private repliedAt = 0;
  private last: { at: number; done: Promise<void> } | undefined;
  private first: Promise<void> | undefined;

  constructor(private readonly control: RemoteControl) {}

  async restrictedWorkers(refuses: (workers: RestrictedWorker[]) => boolean): Promise<RestrictedWorker[]> {
    await (this.first ??= this.refresh(0));
    if (refuses(this.workers ?? [])) await this.refresh(SHORT_TTL_MS);
    else void this.refresh(this.workers ? TTL_MS : SHORT_TTL_MS);
    return this.workers ?? [];
  }

  /** If no worker replies, the last replies stand for `TTL_MS`: the workers may only be busy. */
  private refresh(ttlMs: number): Promise<void> {
    if (this.last && Date.now() - this.last.at < ttlMs) return this.last.done;
    const done = findRestrictedWorkers(this.control).then((workers) => {
      if (workers) this.repliedAt = Date.now();
      if (workers || Date.now() - this.repliedAt > TTL_MS) this.workers = workers;
    }, logAndIgnore);
    this.last = { at: Date.now(), done };
    return done;
  }
}
