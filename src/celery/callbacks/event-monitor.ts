import { log } from '../../common/log.js';
import { logAndIgnore, withTimeout } from '../../common/time.js';
import type { TaskState } from '../../jobs/observation.js';
import { isFinal } from '../../jobs/status.js';
import type { TaskEvents } from '../brokers/broker.js';
import { parseEvents, stateOfEvent } from './event.js';

const RESUBSCRIBE_INTERVAL_MS = 2000;
const SUBSCRIBE_TIMEOUT_MS = 250;
const UNSUBSCRIBE_AFTER_MS = 10_000;
const BUDGET_WINDOW_MS = 60_000;
/** The events of about 2,500 small tasks. */
const BUDGET_BYTES = 2_500_000;
const MAX_EXPECTED = 20_000;

/**
 * Subscribes to the task events that workers publish anyway, while there are jobs that they could describe. Events
 * cannot be filtered by job, so unless `unlimited` is set, other producers' events have a byte budget for each
 * minute.
 */
export class EventMonitor {
  private readonly expected = new Set<string>();
  private readonly budget = { until: 0, bytes: 0 };
  private subscription: { at: number; done: Promise<unknown> } | undefined;
  private idleTimer: NodeJS.Timeout | undefined;
  private delivering: Promise<unknown> = Promise.resolve();
  private warned = false;
  /** An event has arrived since the subscription began. */
  receivingEvents = false;

  constructor(
    private readonly events: TaskEvents | undefined,
    private readonly deliver: (state: TaskState) => Promise<void>,
    private readonly unlimited: boolean,
  ) {}

  get subscribed(): boolean {
    return this.subscription !== undefined;
  }

  /** Resolves once these tasks' events would be received, or when subscribing has failed or timed out. */
  async expect(ids: string[]): Promise<void> {
    if (!this.events) return;
    for (const id of ids) this.expected.add(id);
    for (const id of this.expected) {
      if (this.expected.size <= MAX_EXPECTED) break;
      this.expected.delete(id);
    }
    const first = !this.subscription;
    this.renew();
    if (first && this.subscription) await withTimeout(SUBSCRIBE_TIMEOUT_MS, this.subscription.done);
  }

  forget(id: string): void {
    this.expected.delete(id);
  }

  /** Keeps the subscription alive, and restores it after a lost connection or a pause. Without these calls it ends. */
  renew(): void {
    if (this.expected.size === 0 || this.isOverBudget()) return;
    if (Date.now() - (this.subscription?.at ?? 0) < RESUBSCRIBE_INTERVAL_MS) return;
    // Events are optional, so it is no error if the bridge's user may not read them.
    const done = Promise.resolve(this.events?.subscribe(this.onEvent)).catch(
      () => (this.receivingEvents = false),
    );
    this.subscription = { at: Date.now(), done };
    this.idleTimer = this.idleTimer?.refresh() ?? setTimeout(() => this.stop(), UNSUBSCRIBE_AFTER_MS).unref();
  }

  stop(): void {
    clearTimeout(this.idleTimer);
    if (this.subscription) this.events?.unsubscribe().catch(logAndIgnore);
    this.idleTimer = undefined;
    this.subscription = undefined;
    this.receivingEvents = false;
  }

  private isOverBudget(): boolean {
    if (Date.now() > this.budget.until)
      Object.assign(this.budget, { until: Date.now() + BUDGET_WINDOW_MS, bytes: 0 });
    return !this.unlimited && this.budget.bytes > BUDGET_BYTES;
  }

  private readonly onEvent = (body: Buffer): void => {
    if (!this.subscription) return;
    this.receivingEvents = true;
    const events = parseEvents(body);
    const ours = events.filter(({ uuid }) => this.expected.has(uuid));
    for (const state of ours.flatMap((event) => stateOfEvent(event) ?? [])) {
      this.delivering = this.delivering.then(() => this.deliver(state)).catch(logAndIgnore);
      if (isFinal(state.status)) this.forget(state.token);
    }
    this.budget.bytes += body.length * (1 - ours.length / (events.length || 1));
    if (!this.isOverBudget()) return;
    this.stop();
    if (!this.warned)
      log.info(
        'Set celery.worker_send_task_events to true to have the bridge read all task events. It now skips some, since other producers cause too many.',
      );
    this.warned = true;
  };
}
