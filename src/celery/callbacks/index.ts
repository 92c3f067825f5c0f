import { setTimeout as sleep } from 'node:timers/promises';
import { BackendError, messageOf } from '../../common/errors.js';
import { isObject, type Json } from '../../common/json.js';
import type { BackendHost } from '../../jobs/backend.js';
import type { TaskState } from '../../jobs/observation.js';
import type { Broker } from '../brokers/broker.js';
import { truncateQueueName } from '../brokers/sqs/names.js';
import type { Route } from '../messages/routing.js';
import { Inbox } from '../results/inbox.js';
import type { CelerySettings } from '../settings.js';
import { deniedWorkersProblem, findDeniedWorkers } from './permission-probe.js';
import { readCallback } from './links.js';
import { EventMonitor } from './event-monitor.js';
import { tenancyCheck } from './queue-conflicts.js';

const CLEARED_MS = 300_000;
const BARRED_MS = 10_000;
/** A start that has waited this long for a silent broker has no time left to try the publish too. */
const SILENT_MS = 1500;
/** A task's first event can come after the callback of its failure. */
const FIRST_EVENT_MS = 100;

export async function callbackQueue(
  settings: CelerySettings,
  ledgerId: () => Promise<string>,
): Promise<string> {
  return settings.callback_queue ?? truncateQueueName(`mcp-celery.outcomes.${await ledgerId()}`, settings);
}

/** Outcomes that workers report through Celery's own callbacks, and what their task events add. */
export class Callbacks {
  readonly inbox: Inbox;
  readonly events: EventMonitor;
  private barred = new Map<string, Json>();
  private clearance: { at: number; known: Promise<unknown> } | undefined;
  private failureSeen = false;

  constructor(
    private readonly broker: Broker,
    settings: CelerySettings,
    private readonly host: BackendHost,
  ) {
    const checkTenancy = tenancyCheck(broker, settings);
    this.inbox = new Inbox(
      broker,
      () => checkTenancy().then(() => callbackQueue(settings, () => host.ledgerId())),
      (...message) => this.take(readCallback(...message)),
    );
    this.events = new EventMonitor(
      broker,
      (state) => host.deliver(state),
      settings.worker_send_task_events === true,
    );
  }

  /** The queue for the callbacks of tasks on these routes. @throws BackendError if a worker of theirs could not send one. */
  async prepareQueue(routes: Route[]): Promise<string> {
    const queue = await this.inbox.prepare();
    await this.clear(queue);
    const takes = (it: Json): boolean =>
      isObject(it) && routes.some((route) => route.queue === undefined || route.queue === it.name);
    const workers = [...this.barred]
      .filter(([, queues]) => [queues].flat().some(takes))
      .map(([name]) => name);
    if (workers.length > 0)
      throw new BackendError(['Nothing was sent.', ...deniedWorkersProblem(workers, queue)].join(' '));
    return queue;
  }

  async read(): Promise<void> {
    this.events.renew();
    await this.inbox.read();
  }

  close(): void {
    this.inbox.close();
    this.events.stop();
  }

  /** Workers mostly share a user, so a start waits only until one has passed, and only if none has before. */
  private clear(queue: string): Promise<unknown> {
    const before = this.clearance;
    const cleared = before !== undefined && this.barred.size === 0;
    if (before && Date.now() - before.at < (cleared ? CLEARED_MS : BARRED_MS)) return before.known;
    const at = Date.now();
    const known = new Promise<void>((resolve, reject) => {
      const onPass = this.barred.size === 0 ? resolve : undefined;
      const onFailure = (error: unknown): void => {
        if (cleared || Date.now() - at < SILENT_MS) return;
        this.clearance = undefined;
        reject(new BackendError(messageOf(error)));
      };
      void findDeniedWorkers(this.broker, queue, onPass)
        .then((barred) => (this.barred = barred), onFailure)
        .then(() => resolve());
    });
    this.clearance = { at, known: cleared ? before.known : known };
    return this.clearance.known;
  }

  /** The event of a failure has the exception's text, and comes after its callback. */
  private async take(state: TaskState | undefined): Promise<void> {
    if (!state) return;
    const { events: listener } = this;
    if (state.status !== 'FAILED') return this.host.deliver(state).then(() => listener.forget(state.token));
    if (!this.failureSeen && listener.subscribed && !listener.receivingEvents) await sleep(FIRST_EVENT_MS);
    this.failureSeen = true;
    await this.host.deliver(listener.receivingEvents ? { ...state, early: true } : state);
  }
}
