import { batched } from '../../common/batch.js';
import { backoffMs, INTERVALS } from '../../jobs/intervals.js';
import type { Recipients, RemoteControl } from '../brokers/broker.js';
import { ORIGIN } from '../messages/message.js';
import { listWorkers, isSameInstance, type WorkerInstance } from './list.js';

export interface RevokeState {
  /** When the job's revoke was first and last broadcast to all workers. Absent until the first time. */
  revoke?: { firstAt: number; lastAt: number };
}

/**
 * Broadcasts the revokes of cancelled jobs. Workers keep revokes in memory only, so a new worker gets them at once,
 * and the others get them again with a growing backoff.
 */
export class Revocations {
  /** When a new worker was last seen. */
  newWorkerAt = 0;
  private knownWorkers: WorkerInstance[] = [];
  private sentToUnknownAt = 0;
  private latestResend: Promise<void> | undefined;
  private readonly broadcastBatched = batched((tokens: string[]) => this.broadcast(tokens));

  /** `jobs` holds the cancels that are in progress, by token. The `Revoker` adds and removes them. */
  constructor(
    private readonly control: RemoteControl,
    private readonly jobs: ReadonlyMap<string, RevokeState>,
    private readonly revokeOverwritesResult: boolean,
  ) {}

  /** Broadcasts a job's revoke to all workers, unless that has been done. */
  async revokeOnce(token: string, state: RevokeState): Promise<void> {
    if (state.revoke) return;
    await this.broadcastBatched(token);
    const now = Date.now();
    state.revoke = { firstAt: now, lastAt: now };
  }

  /** Resends the revokes that are due, for all jobs. Calls within `listWorkers` of a run share that run. */
  resend(): Promise<void> {
    this.latestResend ??= this.resendDue().finally(() => {
      setTimeout(() => (this.latestResend = undefined), INTERVALS.cancel.listWorkers).unref();
    });
    return this.latestResend;
  }

  private async resendDue(): Promise<void> {
    const { revokeSilentWorkers, revokeAllWorkers } = INTERVALS.cancel;
    const { workers, complete } = await listWorkers(this.control);
    const now = Date.now();
    const revoked = [...this.jobs].flatMap(([token, { revoke }]) => (revoke ? { token, revoke } : []));

    // New workers get every revoke. So do workers that do not reply, since any of them may just have started.
    const added = workers.filter((worker) => !this.knownWorkers.some((it) => isSameInstance(it, worker)));
    if (added.length > 0) this.newWorkerAt = now;
    if (added.length > 0 || (!complete && now - this.sentToUnknownAt >= revokeSilentWorkers)) {
      const except = workers.map(({ name }) => name).filter((name) => !added.some((it) => it.name === name));
      const tokens = revoked.map(({ token }) => token);
      await this.broadcast(tokens, { except });
      this.sentToUnknownAt = now;
    }
    this.knownWorkers = workers;

    const due = revoked.filter(
      ({ revoke: { firstAt, lastAt } }) => now - lastAt >= backoffMs(revokeAllWorkers, lastAt - firstAt),
    );
    await this.broadcast(due.map(({ token }) => token));
    for (const { revoke } of due) revoke.lastAt = now;
  }

  /**
   * Workers share their revoked ids with `hello`, which writes nothing to the result backend. But `hello` also makes
   * them purge all revoked ids older than three hours, so it is used only where `revoke` could overwrite a result.
   */
  private async broadcast(tokens: string[], recipients?: Recipients): Promise<void> {
    if (tokens.length === 0) return;
    const options = { timeoutMs: 0, ...recipients };
    if (this.revokeOverwritesResult)
      await this.control.broadcast('hello', { from_node: ORIGIN, revoked: tokens }, options);
    // With terminate, the threads pool would lose a job that has not started, and store nothing.
    else await this.control.broadcast('revoke', { task_id: tokens, terminate: false }, options);
  }
}
