import { randomUUID } from 'node:crypto';
import { CallError, throwIfProblems } from '../common/errors.js';
import type { Json } from '../common/json.js';
import type {
  CancelOptions,
  CancelReport,
  BackendHost,
  JobRef,
  DispatchPlan,
  LocateRequest,
  TaskBackend,
  TaskCall,
} from '../jobs/backend.js';
import type { Observation } from '../jobs/observation.js';
import { describeLocation } from '../jobs/state/messages.js';
import { isFinal, type TaskInfo } from '../jobs/status.js';
import { stepTools, type AsyncToolDef } from '../jobs/tool.js';
import type { Broker } from './brokers/broker.js';
import { brokerFor, resultsFor, settingsProblems } from './connect.js';
import { OutcomeSources } from './outcome-sources.js';
import { JobPublisher } from './publisher.js';
import type { CelerySettings } from './settings.js';
import { registeredNames, unregisteredWarning } from './tool-checks.js';
import { TaskLocator } from './workers/locator.js';
import { Revoker } from './workers/revoker.js';

/** How often watched jobs are polled: as a fallback where states are pushed, and more often where they are not. */
const PUSHED_REREAD_MS = 1000;
const POLLED_REREAD_MS = 200;
const REGISTERED_TIMEOUT_MS = 1000;

/**
 * Runs jobs on Celery workers. It connects when first used, and again after an outage.
 *
 * @example
 * const backend = new CeleryBackend({ broker_url: 'redis://localhost/0', result_backend: 'redis://localhost/1' });
 */
export class CeleryBackend implements TaskBackend {
  readonly rereadMs: number;
  readonly fragile: boolean;
  readonly resends: boolean;
  /** @internal */
  readonly watchesBeforeDispatch: boolean;
  private readonly broker: Broker;
  private readonly outcomes: OutcomeSources;
  private readonly locator: TaskLocator;
  private readonly revoker: Revoker | undefined;
  private readonly publisher: JobPublisher;

  constructor(readonly settings: CelerySettings) {
    throwIfProblems(settingsProblems(settings));
    this.broker = brokerFor(settings);
    const store = resultsFor(settings, () => this.broker);
    this.outcomes = new OutcomeSources(store, this.broker, settings);
    this.publisher = new JobPublisher(this.broker, this.outcomes, settings);
    this.locator = new TaskLocator(this.broker, this.outcomes);
    const { control, search } = this.broker;
    this.revoker = control && new Revoker(control, search, this.outcomes, this.locator);
    this.resends = this.broker.publishOnce !== undefined;
    this.watchesBeforeDispatch = store === undefined || store.watch !== undefined;
    this.fragile = this.outcomes.revokeOverwritesResult;
    this.rereadMs = store && !store.watch ? POLLED_REREAD_MS : PUSHED_REREAD_MS;
  }

  tracks(tool: AsyncToolDef): boolean {
    if (tool.callback) this.outcomes.enableCallbacks();
    return Boolean(tool.callback) || this.stores(tool);
  }

  /** Whether the tool's outcomes are in a result backend that the bridge reads. */
  stores(tool: AsyncToolDef): boolean {
    return this.publisher.stores(tool);
  }

  plan(call: TaskCall): DispatchPlan {
    return this.publisher.plan(call);
  }

  dispatch(call: TaskCall): Promise<void> {
    return this.publisher.publish(call);
  }

  status(tokens: string[]): Promise<TaskInfo[]> {
    return this.outcomes.read(tokens);
  }

  async result(token: string): Promise<Json | undefined> {
    const [state] = await this.outcomes.read([token], { withResult: true });
    if (state?.error?.code === 'too_large') throw new CallError('too_large', state.error.message);
    return state?.result;
  }

  cancel(job: JobRef, options: CancelOptions): Promise<CancelReport> {
    if (this.revoker) return this.revoker.cancel(job, options);
    return Promise.resolve({ outcome: 'requested', message: this.broker.uncancellable });
  }

  look(jobs: LocateRequest[]): Promise<Map<string, Observation>> {
    // The manifest may no longer use callbacks, though these jobs were started with them.
    if (jobs.some(({ route }) => route?.callback)) this.outcomes.enableCallbacks();
    const callbackOnly = jobs.filter(({ route }) => route?.callback === 'only').map(({ token }) => token);
    if (callbackOnly.length > 0) void this.outcomes.callbacks.events.expect(callbackOnly);
    return this.locator.locate(jobs);
  }

  /** A simpler form of `look`, which is what the bridge itself calls. A missing job is left out. */
  async locate(jobs: JobRef[]): Promise<TaskInfo[]> {
    return [...(await this.look(jobs))].flatMap(([token, { stored, search }]): TaskInfo | [] => {
      if (stored && isFinal(stored.status)) return stored;
      const place = search?.place;
      if (!place) return [];
      return {
        token,
        status: place.at === 'running' ? 'RUNNING' : 'PENDING',
        message: describeLocation(place),
      };
    });
  }

  open(host: BackendHost): void {
    this.outcomes.open(host);
  }

  async watch(tokens: string[]): Promise<void> {
    await this.outcomes.watch(tokens);
  }

  async unwatch(tokens: string[]): Promise<void> {
    await this.outcomes.unwatch(tokens);
  }

  async ping(): Promise<void> {
    await Promise.all([this.broker.ping(), this.status([randomUUID()])]);
  }

  async check(tools: AsyncToolDef[]): Promise<string[]> {
    const options = { timeoutMs: REGISTERED_TIMEOUT_MS };
    const received = await this.broker.control?.broadcast('registered', {}, options);
    if (!received?.byWorker.size) return [];
    const names = registeredNames(received.byWorker.values());
    return tools.flatMap(stepTools).flatMap((tool) => unregisteredWarning(tool, names) ?? []);
  }

  async close(): Promise<void> {
    await Promise.all([this.outcomes.close(), this.broker.close()]);
  }
}
