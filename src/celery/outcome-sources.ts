import { logAndIgnore } from '../common/time.js';
import type { BackendHost } from '../jobs/backend.js';
import type { TaskState } from '../jobs/observation.js';
import type { Broker } from './brokers/broker.js';
import { Callbacks } from './callbacks/index.js';
import type { ResultStore } from './results/store.js';
import type { CelerySettings } from './settings.js';

/** The result backend and the callbacks, as one source. Callbacks cost nothing until a tool or a job has them. */
export class OutcomeSources implements ResultStore {
  readonly revokeOverwritesResult: boolean;
  readonly abort: ResultStore['abort'];
  private host: BackendHost | undefined;
  private wanted = false;
  private opened: Callbacks | undefined;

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
    if (!this.opened) throw new Error('Callbacks need a running server.');
    return this.opened;
  }

  enableCallbacks(): void {
    this.wanted = true;
    if (this.host) this.opened ??= new Callbacks(this.broker, this.settings, this.host);
  }

  open(host: BackendHost): void {
    this.host = host;
    this.store?.open?.(host);
    if (this.wanted) this.enableCallbacks();
  }

  /** With a result backend, jobs can be read while the broker is out of reach. */
  async read(tokens: string[]): Promise<TaskState[]> {
    if (!this.opened) return (await this.store?.read(tokens)) ?? [];
    const taking = this.opened.read();
    const [stored] = await Promise.all([
      this.store?.read(tokens),
      this.store ? taking.catch(logAndIgnore) : taking,
    ]);
    return stored ?? [];
  }

  async watch(tokens: string[]): Promise<void> {
    this.opened?.inbox.watch(tokens);
    await this.store?.watch?.(tokens);
  }

  async unwatch(tokens: string[]): Promise<void> {
    this.opened?.inbox.unwatch(tokens);
    await this.store?.unwatch?.(tokens);
  }

  async close(): Promise<void> {
    this.opened?.close();
    await this.store?.close();
  }
}
