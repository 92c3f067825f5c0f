import { log } from '../../common/log.js';
import { logAndIgnore, withTimeout } from '../../common/time.js';
import type { TaskState } from '../../jobs/observation.js';
import { isFinal } from '../../jobs/status.js';
import type { Broker } from '../brokers/broker.js';
import { parseEvents, stateOfEvent } from './event.js';

const RENEW_MS = 2000;
const PATIENCE_MS = 250;
const LINGER_MS = 10_000;
const WINDOW_MS = 60_000;
/** The events of about 2,500 small tasks. */
const WINDOW_BYTES = 2_500_000;
const REMEMBERED = 20_000;

/**
 * Hears the task events that workers send anyway, for as long as there are jobs that they could tell of. Events
 * cannot be asked for by job, so unless it is `unbounded` it reads only so much of other producers' in a minute.
 */
export class EventMonitor {
  private readonly expected = new Set<string>();
  private readonly window = { until: 0, bytes: 0 };
  private renewed: { at: number; done: Promise<unknown> } | undefined;
  private linger: NodeJS.Timeout | undefined;
  private writing: Promise<unknown> = Promise.resolve();
  private warned = false;
  /** Events have come since the listening began. */
  receivingEvents = false;

  constructor(
    private readonly broker: Broker,
    private readonly deliver: (state: TaskState) => Promise<void>,
    private readonly unbounded: boolean,
  ) {}

  get subscribed(): boolean {
    return this.renewed !== undefined;
  }

  /** Resolves once the events of these tasks would be heard, or it is clear that they will not soon be. */
  async expect(ids: string[]): Promise<void> {
    if (!this.broker.listen) return;
    for (const id of ids) this.expected.add(id);
    for (const id of this.expected) {
      if (this.expected.size <= REMEMBERED) break;
      this.expected.delete(id);
    }
    const first = !this.renewed;
    this.renew();
    if (first && this.renewed) await withTimeout(PATIENCE_MS, this.renewed.done);
  }

  forget(id: string): void {
    this.expected.delete(id);
  }

  /** Listens again after a lost connection or a pause. Left uncalled, the listening ends. */
  renew(): void {
    if (this.expected.size === 0 || this.isOverBudget()) return;
    if (Date.now() - (this.renewed?.at ?? 0) < RENEW_MS) return;
    // Events are an extra, so a user who may not read them is no fault.
    const done = Promise.resolve(this.broker.listen?.(this.hear)).catch(() => (this.receivingEvents = false));
    this.renewed = { at: Date.now(), done };
    this.linger = this.linger?.refresh() ?? setTimeout(() => this.stop(), LINGER_MS).unref();
  }

  stop(): void {
    clearTimeout(this.linger);
    if (this.renewed) this.broker.listen?.(undefined).catch(logAndIgnore);
    [this.linger, this.renewed, this.receivingEvents] = [undefined, undefined, false];
  }

  private isOverBudget(): boolean {
    if (Date.now() > this.window.until)
      Object.assign(this.window, { until: Date.now() + WINDOW_MS, bytes: 0 });
    return !this.unbounded && this.window.bytes > WINDOW_BYTES;
  }

  private readonly hear = (body: Buffer): void => {
    if (!this.renewed) return;
    this.receivingEvents = true;
    const events = parseEvents(body);
    const ours = events.filter(({ uuid }) => this.expected.has(uuid));
    for (const state of ours.flatMap((event) => stateOfEvent(event) ?? [])) {
      this.writing = this.writing.then(() => this.deliver(state)).catch(logAndIgnore);
      if (isFinal(state.status)) this.forget(state.token);
    }
    this.window.bytes += body.length * (1 - ours.length / (events.length || 1));
    if (!this.isOverBudget()) return;
    this.stop();
    if (!this.warned)
      log.info(
        "Other producers' task events are too many, so the bridge hears only some. To have it read all, set celery.worker_send_task_events to true.",
      );
    this.warned = true;
  };
}
