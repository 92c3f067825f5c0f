import { logAndIgnore } from '../common/time.js';
import type { BackendHost } from '../jobs/backend.js';
import type { TaskState } from '../jobs/observation.js';
import type { Broker } from './brokers/broker.js';
import { Callbacks } from './callbacks/index.js';
import type { ReadOptions, ResultStore } from './results/store.js';
import type { CelerySettings } from './settings.js';

/** The result backend and the callbacks, read as one. Callbacks cost nothing until a tool or a job uses them. */
export class OutcomeSources implements ResultStore {
  readonly revokeOverwritesResult: boolean;
  readonly abort: ResultStore['abort'];
  private host: BackendHost | undefined;
  private callbacksEnabled = false;
  private openCallbacks: Callbacks | undefined;

  constructor(
    readonly store: ResultStore | undefined,
    private readonly broker: Broker,
    private readonly settings: CelerySettings,
  ) {
    this.revokeOverwritesResult = store?.revokeOverwritesResult ?? false;
    this.abort = store?.abort?.bind(store);
  }

  get callbacks(): Callbacks {
    this.enableCallbacks();
    if (!this.openCallbacks) throw new Error('Callbacks need a running server.');
    return this.openCallbacks;
  }

  enableCallbacks(): void {
    this.callbacksEnabled = true;
    if (this.host) this.openCallbacks ??= new Callbacks(this.broker, this.settings, this.host);
  }

  open(host: BackendHost): void {
    this.host = host;
    this.store?.open?.(host);
    if (this.callbacksEnabled) this.enableCallbacks();
  }

  /** With a result backend, a broker outage does not fail the read. */
  async read(tokens: string[], options?: ReadOptions): Promise<TaskState[]> {
    const consuming = this.openCallbacks?.read();
    if (!this.store) {
      await consuming;
      return [];
    }
    const [stored] = await Promise.all([this.store.read(tokens, options), consuming?.catch(logAndIgnore)]);
    return stored;
  }

  async watch(tokens: string[]): Promise<void> {
    this.openCallbacks?.inbox.watch(tokens);
    await this.store?.watch?.(tokens);
  }

  async unwatch(tokens: string[]): Promise<void> {
    this.openCallbacks?.inbox.unwatch(tokens);
    await this.store?.unwatch?.(tokens);
  }

  async close(): Promise<void> {
    this.openCallbacks?.close();
    await this.store?.close();
  }
}
