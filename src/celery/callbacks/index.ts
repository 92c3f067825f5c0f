import { setTimeout as sleep } from 'node:timers/promises';
import { CachedPromise } from '../../common/cache.js';
import { BackendError, messageOf } from '../../common/errors.js';
import type { Json } from '../../common/json.js';
import type { BackendHost } from '../../jobs/backend.js';
import type { TaskState } from '../../jobs/observation.js';
import type { Broker, MessageHandler, RemoteControl } from '../brokers/broker.js';
import { sharedQueueError } from '../brokers/foreign.js';
import { truncateQueueName } from '../brokers/sqs/names.js';
import { activeQueuesIn } from '../messages/control.js';
import type { Route } from '../messages/routing.js';
import { Inbox } from '../results/inbox.js';
import { limitOf, maxBytesFor } from '../results/size.js';
import type { CelerySettings } from '../settings.js';
import { checkPermissions, deniedWorkersProblem } from './permission-probe.js';
import { readCallback } from './links.js';
import { EventMonitor } from './event-monitor.js';
import { findQueueConflict } from './queue-conflicts.js';
import { SettingsProbe } from './settings-probe.js';
import { acceptedQueue, settingsProblems, type Problem, type RestrictedWorker } from './worker-settings.js';

/** How long the result of a permission probe is reused: if no worker was denied, and if one was. */
const ALLOWED_TTL_MS = 300_000;
const DENIED_TTL_MS = 10_000;
/** A probe that fails after this long fails the start, which has no time left to try the publish too. */
const SLOW_FAILURE_MS = 1500;
/** A task's first event can arrive after the callback that reports its failure. */
const FIRST_EVENT_WAIT_MS = 100;

export async function callbackQueue(
  settings: CelerySettings,
  ledgerId: () => Promise<string>,
): Promise<string> {
  return settings.callback_queue ?? truncateQueueName(`mcp-celery.outcomes.${await ledgerId()}`, settings);
}

/** Outcomes that workers report through Celery's `link` and `link_error`, with the details that task events add. */
export class Callbacks {
  readonly inbox: Inbox;
  readonly events: EventMonitor;
  private readonly settingsProbe: SettingsProbe | undefined;
  private denied = new Map<string, Json>();
  private lastProbe: { at: number; ready: Promise<unknown> } | undefined;
  private failureSeen = false;

  constructor(
    private readonly broker: Broker,
    settings: CelerySettings,
    private readonly host: BackendHost,
  ) {
    // Checked once, since peeking at another producer's task can count as a delivery of it.
    const conflict = new CachedPromise(() => findQueueConflict(broker, settings));
    const queueName = async (): Promise<string> => {
      const problem = await conflict.get();
      if (problem) throw sharedQueueError(problem);
      return callbackQueue(settings, () => host.ledgerId());
    };
    const limit = limitOf(host);
    const onMessage: MessageHandler = (...message) => this.deliver(readCallback(...message, limit));
    this.inbox = new Inbox(broker, queueName, onMessage, maxBytesFor(limit));
    const unlimited = settings.worker_send_task_events === true;
    this.events = new EventMonitor(broker.events, (state) => host.deliver(state), unlimited);
    this.settingsProbe = broker.control && new SettingsProbe(broker.control);
  }

  /**
   * Returns the callback queue's name, and for each route a queue that its workers' router accepts.
   * @throws BackendError if a worker of these routes could not publish a callback.
   */
  async prepareQueue(
    routes: Route[],
  ): Promise<{ queue: string; workerQueueOf: (route: Route) => string | undefined }> {
    const queue = await this.inbox.prepare();
    const problemsOf = (workers: RestrictedWorker[]): Problem[] =>
      routes.flatMap((route) => settingsProblems(route, workers));
    const [restricted = []] = await Promise.all([
      this.settingsProbe?.restrictedWorkers((workers) => problemsOf(workers).length > 0),
      this.broker.control && this.probePermissions(this.broker.control, queue),
    ]);
    const consumesRoute = (reply: Json): boolean =>
      activeQueuesIn(reply).some(({ name }) =>
        routes.some((it) => it.queue === undefined || it.queue === name),
      );
    const workers = [...this.denied].filter(([, reply]) => consumesRoute(reply)).map(([name]) => name);
    const refusal = workers.length > 0 ? deniedWorkersProblem(workers, queue) : problemsOf(restricted)[0];
    if (!refusal) return { queue, workerQueueOf: (route) => acceptedQueue(route, restricted) };
    const [problem, fix] = refusal;
    throw new BackendError(`Nothing was sent. ${fix} ${problem}`);
  }

  async read(): Promise<void> {
    this.events.renew();
    await this.inbox.read();
  }

  close(): void {
    this.inbox.close();
    this.events.stop();
  }

  /**
   * Workers usually share a broker user, so a start waits only until one worker proves to be allowed. While no
   * worker is denied, later probes run in the background.
   */
  private probePermissions(control: RemoteControl, queue: string): Promise<unknown> {
    const previous = this.lastProbe;
    const allAllowed = previous !== undefined && this.denied.size === 0;
    if (previous && Date.now() - previous.at < (allAllowed ? ALLOWED_TTL_MS : DENIED_TTL_MS))
      return previous.ready;
    const at = Date.now();
    const ready = new Promise<void>((resolve, reject) => {
      const onAllowed = this.denied.size === 0 ? resolve : undefined;
      const onFailure = (error: unknown): void => {
        if (allAllowed || Date.now() - at < SLOW_FAILURE_MS) return;
        this.lastProbe = undefined;
        reject(new BackendError(messageOf(error)));
      };
      void checkPermissions(control, queue, onAllowed)
        .then(({ denied }) => (this.denied = denied), onFailure)
        .then(() => resolve());
    });
    this.lastProbe = { at, ready: allAllowed ? previous.ready : ready };
    return this.lastProbe.ready;
  }

  /** A failure is provisional while events arrive, since its event has the exception and comes after its callback. */
  private async deliver(state: TaskState | undefined): Promise<void> {
    if (!state) return;
    const { events } = this;
    if (state.status !== 'FAILED') return this.host.deliver(state).then(() => events.forget(state.token));
    if (!this.failureSeen && events.subscribed && !events.receivingEvents) await sleep(FIRST_EVENT_WAIT_MS);
    this.failureSeen = true;
    await this.host.deliver(events.receivingEvents ? { ...state, early: true } : state);
  }
}
