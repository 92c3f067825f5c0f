import { BackendError } from '../../src/common/errors.js';
import type { Json } from '../../src/common/json.js';
import type {
  BackendHost,
  CancelOptions,
  CancelReport,
  DispatchPlan,
  JobRef,
  LocateRequest,
  TaskBackend,
  TaskCall,
} from '../../src/jobs/backend.js';
import { INTERVALS } from '../../src/jobs/intervals.js';
import type { Observation, TaskState } from '../../src/jobs/observation.js';
import type { Process } from './process.js';
import type { World } from './world.js';

const REQUESTED = { outcome: 'requested' } as const;

/** One process's client of the simulated Celery. */
export class SimulatedBackend implements TaskBackend {
  readonly resends: boolean;
  readonly watchesBeforeDispatch = true;
  private readonly watched = new Set<string>();

  constructor(
    private readonly world: World,
    private readonly process: Process,
  ) {
    this.resends = world.broker === 'redis';
  }

  open(host: BackendHost): void {
    const { celery, random } = this.world;
    celery.subscribers.add((state) => {
      if (!this.watched.has(state.token) || random.chance(this.world.pushLoss)) return;
      // A fixed latency keeps the pushes in order.
      this.process.setTimeout(() => void host.report(state).catch(this.world.checks.onError), 3);
    });
  }

  plan({ token, tool }: TaskCall): DispatchPlan {
    if (!tool.workflow) return {};
    const chain = this.world
      .job(token)
      .stages.map(({ length }) =>
        length === 1 ? { task: 'step' } : { group: [{ task: 'step', count: length }] },
      );
    return { flow: { shape: { chain } } };
  }

  async dispatch({ token, once }: TaskCall): Promise<void> {
    const job = this.world.job(token);
    try {
      await this.process.request('broker', () => {
        if (!(once && this.resends && job.publishedAt)) this.world.celery.publish(job);
      });
    } catch (error) {
      if (error instanceof BackendError && error.uncertain) job.unconfirmed = true;
      throw error;
    }
  }

  status(ids: string[]): Promise<TaskState[]> {
    return this.process.request('results', () =>
      ids.flatMap((id) => this.world.celery.results.get(id) ?? []),
    );
  }

  async result(token: string): Promise<Json | undefined> {
    return (await this.status([token]))[0]?.result;
  }

  watch(ids: string[]): Promise<void> {
    return this.process.request('results', () => ids.forEach((id) => this.watched.add(id)));
  }

  async unwatch(ids: string[]): Promise<void> {
    for (const id of ids) this.watched.delete(id);
  }

  async look(requests: LocateRequest[]): Promise<Map<string, Observation>> {
    const tasks = requests.map(({ token }) => this.world.task(token));
    const searches = await this.process.request('broker', () =>
      tasks.map((task) => this.world.celery.locate(task)),
    );
    const states = new Map(
      (await this.status(tasks.map(({ id }) => id))).map((state) => [state.token, state]),
    );
    return new Map(
      tasks.map(({ id, job }, index) => {
        if (!searches[index]!.place) job.misses++;
        return [id, { search: searches[index], stored: states.get(id) }];
      }),
    );
  }

  async cancel(ref: JobRef, options: CancelOptions): Promise<CancelReport> {
    const { celery } = this.world;
    const task = this.world.task(ref.token);
    const search = await this.process.request('broker', () => {
      if (celery.remove(task)) return undefined;
      celery.revoke(task);
      return celery.locate(task);
    });
    if (!search) return { outcome: task.delivered ? 'stopped' : 'removed' };
    if (!search.place) {
      const gone = ref.tracked === false && search.blind?.length === 0;
      return { ...REQUESTED, pauseMs: gone ? INTERVALS.cancel.untrackedGap : undefined };
    }
    await options.seen?.(search);
    if (search.place.at !== 'running') return REQUESTED;
    if (options.abort) {
      await options.abort.record(true);
      await this.process.request('results', () => (task.abortRequested = true));
      return REQUESTED;
    }
    if (!options.terminate)
      return { ...REQUESTED, memo: 'running', message: 'Its tool does not allow stopping it.' };
    return (await this.process.request('broker', () => celery.terminate(task)))
      ? { outcome: 'stopped' }
      : REQUESTED;
  }
}
