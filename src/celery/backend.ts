import { randomUUID } from 'node:crypto';
import { throwIfProblems } from '../common/errors.js';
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
import { Sender } from './sender.js';
import type { CelerySettings } from './settings.js';
import { registeredNames, unregisteredWarning } from './tool-checks.js';
import { TaskLocator } from './workers/locator.js';
import { Revoker } from './workers/revoker.js';

const PUSHED_REREAD_MS = 1000;
const POLLED_REREAD_MS = 200;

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
  private readonly results: OutcomeSources;
  private readonly finder: TaskLocator;
  private readonly revoker: Revoker;
  private readonly sender: Sender;

  constructor(readonly settings: CelerySettings) {
    throwIfProblems(settingsProblems(settings));
    this.broker = brokerFor(settings);
    const store = resultsFor(settings, () => this.broker);
    this.results = new OutcomeSources(store, this.broker, settings);
    this.sender = new Sender(this.broker, this.results, settings);
    this.finder = new TaskLocator(this.broker, this.results);
    this.revoker = new Revoker(this.broker, this.results, this.finder);
    this.resends = this.broker.publishOnce !== undefined;
    this.watchesBeforeDispatch = store === undefined || store.watch !== undefined;
    this.fragile = this.results.revokeOverwritesResult;
    this.rereadMs = store && !store.watch ? POLLED_REREAD_MS : PUSHED_REREAD_MS;
  }

  tracks(tool: AsyncToolDef): boolean {
    if (tool.callback) this.results.enableCallbacks();
    return Boolean(tool.callback) || this.stores(tool);
  }

  /** Whether the tool's outcomes are in a result backend that the bridge reads. */
  stores(tool: AsyncToolDef): boolean {
    return this.sender.stores(tool);
  }

  plan(call: TaskCall): DispatchPlan {
    return this.sender.plan(call);
  }

  dispatch(call: TaskCall): Promise<void> {
    return this.sender.send(call);
  }

  status(tokens: string[]): Promise<TaskInfo[]> {
    return this.results.read(tokens);
  }

  async result(token: string): Promise<Json | undefined> {
    return (await this.status([token]))[0]?.result;
  }

  cancel(job: JobRef, options: CancelOptions): Promise<CancelReport> {
    const message = this.broker.uncancellable;
    if (message) return Promise.resolve({ outcome: 'requested', message });
    return this.revoker.cancel(job, options);
  }

  look(jobs: LocateRequest[]): Promise<Map<string, Observation>> {
    // The manifest may have dropped its callbacks while such jobs were open.
    if (jobs.some(({ route }) => route?.callback)) this.results.enableCallbacks();
    const unheard = jobs.filter(({ route }) => route?.callback === 'only').map(({ token }) => token);
    if (unheard.length > 0) void this.results.callbacks.events.expect(unheard);
    return this.finder.locate(jobs);
  }

  /** The bridge itself uses `look`. A job that is out of sight is left out. */
  async locate(jobs: JobRef[]): Promise<TaskInfo[]> {
    return [...(await this.look(jobs))].flatMap(([token, { stored, search }]): TaskInfo | [] => {
      if (stored && isFinal(stored.status)) return stored;
      const place = search?.place;
      return place
        ? { token, status: place.at === 'running' ? 'RUNNING' : 'PENDING', message: describeLocation(place) }
        : [];
    });
  }

  open(host: BackendHost): void {
    this.results.open(host);
  }

  async watch(tokens: string[]): Promise<void> {
    await this.results.watch(tokens);
  }

  async unwatch(tokens: string[]): Promise<void> {
    await this.results.unwatch(tokens);
  }

  async ping(): Promise<void> {
    await Promise.all([this.broker.ping(), this.status([randomUUID()])]);
  }

  async check(tools: AsyncToolDef[]): Promise<string[]> {
    const { byWorker } = await this.broker.ask('registered', {}, { timeoutMs: 1000 });
    const names = registeredNames(byWorker.values());
    return byWorker.size === 0
      ? []
      : tools.flatMap(stepTools).flatMap((tool) => unregisteredWarning(tool, names) ?? []);
  }

  async close(): Promise<void> {
    await Promise.all([this.results.close(), this.broker.close()]);
  }
}
