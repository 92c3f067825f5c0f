import { randomUUID } from 'node:crypto';
import { refuse } from '../common/errors.js';
import type { Json } from '../common/json.js';
import { closest } from '../common/suggest.js';
import type { CancelReport, JobRef, Plan, TaskBackend, TaskCall } from '../jobs/backend.js';
import type { TaskInfo } from '../jobs/status.js';
import type { AsyncToolDef } from '../jobs/tool.js';
import type { Broker } from './brokers/broker.js';
import { brokerFor, resultsFor, settingsProblems } from './connect.js';
import { refuseEnvelopes, taskMessage } from './message.js';
import type { ResultStore } from './results/store.js';
import { routeFor, type Route } from './routing.js';
import type { CelerySettings } from './settings.js';

const ANSWER_MS = 1000;

/**
 * Runs jobs on Celery workers. It connects when first used, and again after an outage.
 *
 * @example
 * const backend = new CeleryBackend({ broker_url: 'redis://localhost/0', result_backend: 'redis://localhost/1' });
 */
export class CeleryBackend implements TaskBackend {
  private readonly broker: Broker;
  private readonly results: ResultStore;
  private readonly replyTo = randomUUID();

  constructor(readonly settings: CelerySettings) {
    refuse(settingsProblems(settings));
    this.broker = brokerFor(settings);
    this.results = resultsFor(settings);
  }

  plan(call: TaskCall): Plan {
    refuseEnvelopes(call);
    return { route: routeFor(call.tool, this.settings) };
  }

  dispatch(call: TaskCall): Promise<void> {
    return this.broker.publish(
      taskMessage(call, this.replyTo, Date.now()),
      routeFor(call.tool, this.settings),
    );
  }

  status(tokens: string[]): Promise<TaskInfo[]> {
    return this.results.read(tokens);
  }

  async result(token: string): Promise<Json | undefined> {
    return (await this.results.read([token]))[0]?.result;
  }

  async cancel(job: JobRef, { terminate }: { terminate: boolean }): Promise<CancelReport> {
    if ((await this.broker.remove?.(job.token, job.route as Route)) === 'untouched')
      return { outcome: 'removed' };
    await this.broker.ask('revoke', { task_id: job.token, terminate, signal: 'SIGTERM' }, 0);
    return { outcome: 'requested' };
  }

  open(report: (info: TaskInfo) => Promise<void>): void {
    this.results.open?.(report);
  }

  async watch(tokens: string[]): Promise<void> {
    await this.results.watch?.(tokens);
  }

  async unwatch(tokens: string[]): Promise<void> {
    await this.results.unwatch?.(tokens);
  }

  async check(tools: AsyncToolDef[]): Promise<string[]> {
    const { byWorker, complete } = await this.broker.ask('registered', {}, ANSWER_MS);
    if (!complete || byWorker.size === 0) return [];
    const lines = [...byWorker.values()].flat().filter((line) => typeof line === 'string');
    const names = new Set(lines.map((line) => line.replace(/ \[.*/s, '')));
    return tools
      .filter(({ task }) => !names.has(task) && !task.startsWith('celery.'))
      .map(({ name, task }) => {
        const guess = closest(task, [...names]);
        return `No running worker has the task "${task}" of the tool ${name}.${guess ? ` Did you mean "${guess}"?` : ''}`;
      });
  }

  async close(): Promise<void> {
    await Promise.all([this.broker.close(), this.results.close()]);
  }
}
