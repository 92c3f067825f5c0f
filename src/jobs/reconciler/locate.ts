// One search of the workers and the queues, for a batch of jobs.
import type { LocateRequest, TaskBackend } from '../backend.js';
import type { Job, Liveness } from '../job.js';
import type { Observation, TaskLocation } from '../observation.js';
import { livenessOf, nextLocateAt } from '../state/liveness.js';
import { applyObservations, openTaskIds, type Observations } from '../state/observe.js';
import { isFinal, type TaskInfo } from '../status.js';
import type { Dependencies } from '../store.js';
import { stepRef, stepsOf, unfinishedSteps } from '../workflow.js';

/** `liveness` can be newer than the job's own, since not every search is written to the ledger. */
export interface Located {
  job: Job;
  liveness: Liveness | undefined;
}

/** `withLostAfter` fills in the manifest's `lost_after` for an entry that holds none. */
export async function locateJobs(
  { backend, store }: Dependencies,
  jobs: Job[],
  withLostAfter: (job: Job) => Job,
): Promise<Located[]> {
  const observed = backend.look
    ? await backend.look(jobs.flatMap(locateRequests))
    : await locateByStatus(backend, jobs.map(withLostAfter));

  async function record(known: Job): Promise<Located | undefined> {
    let liveness: Liveness | undefined;
    const ids = openTaskIds(known);
    const read = ids.flatMap((id) => observed.get(id)?.stored ?? []);
    const job = await store.record(known, read, 'polled', (latest, states, now) => {
      // A state that the task reported during the search is newer than the search.
      const outOfDate = livenessOf(latest).signAt > livenessOf(known).signAt;
      const stateById = new Map(states.map((state) => [state.token, state]));
      const observations: Observations = ids.map((id) => [
        id,
        { stored: stateById.get(id), search: outOfDate ? undefined : observed.get(id)?.search },
      ]);
      const before = withLostAfter(latest);
      const after = applyObservations(before, observations, now);
      liveness = after.trail;
      return isWorthWriting(before, after, now) ? after : latest;
    });
    return job && { job, liveness };
  }
  return (await Promise.all(jobs.map(record))).filter((located) => located !== undefined);
}

function locateRequests(job: Job): LocateRequest[] {
  const { token, status, route, tracked, flow, timeLimitMs } = job;
  const { worker, signAt, spent } = livenessOf(job);
  const options = { thorough: spent === 1, holder: worker ? { worker, at: signAt } : undefined };
  if (!flow) return [{ token, status, route, tracked, timeLimited: timeLimitMs !== undefined, ...options }];
  return unfinishedSteps(flow).map((step) => {
    const [previous = -1] = step.after;
    const unlistedBy = flow.sendUnconfirmed?.[previous]?.unlisted && { task: stepsOf(flow)[previous]?.task };
    return { ...stepRef(job, flow, step), unlistedBy, ...options };
  });
}

/** For a backend without `look`. A job that it does not report counts as missing only if `lost_after` is set. */
async function locateByStatus(backend: TaskBackend, jobs: Job[]): Promise<Map<string, Observation>> {
  const infos = new Map<string, TaskInfo>((await backend.locate?.(jobs))?.map((info) => [info.token, info]));
  function observe({ token, lostAfterMs }: Job): Observation {
    const info = infos.get(token);
    if (!info) return lostAfterMs === undefined ? {} : { search: {} };
    if (isFinal(info.status)) return { stored: info };
    const place: TaskLocation =
      info.status === 'RUNNING' ? { at: 'running' } : { at: 'elsewhere', message: info.message };
    return { search: { place } };
  }
  return new Map(jobs.map((job) => [job.token, observe(job)]));
}

/** A search that only confirms the last one is not written, unless it was the scheduled one. */
function isWorthWriting(before: Job, after: Job, now: number): boolean {
  const summarize = ({ sign, worker, enforcesTimeLimit, lookedAt, missed, says }: Liveness): string =>
    [sign, worker, enforcesTimeLimit, lookedAt === undefined, missed, !says].join();
  return (
    after.updatedAt !== before.updatedAt ||
    after.status !== before.status ||
    after.flow !== before.flow ||
    now >= nextLocateAt(before) ||
    summarize(livenessOf(before)) !== summarize(livenessOf(after))
  );
}
