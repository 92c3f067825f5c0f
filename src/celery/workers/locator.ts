import { groupBy } from '../../common/batch.js';
import { ignoreForbidden } from '../../common/errors.js';
import { isObject, type Json } from '../../common/json.js';
import type { LocateRequest } from '../../jobs/backend.js';
import type {
  BlindSpot,
  Observation,
  TaskLocation,
  QueueInfo,
  LocateResult,
} from '../../jobs/observation.js';
import type { Broker, ControlReplies, QueueStats, SearchDepth } from '../brokers/broker.js';
import { activeQueuesIn } from '../messages/control.js';
import type { JobRoute } from '../messages/routing.js';
import type { ResultStore } from '../results/store.js';
import { REPLY_TIMEOUT_MS, listWorkers } from './list.js';
import { WorkerSettings } from './settings.js';

/** A followed task is searched for in the queues that workers consume, unless they are more than this. */
const MAX_QUEUES_PER_SEARCH = 20;
/** The states in a `query_task` reply. The fourth, "ready", is a finished task that the worker still remembers. */
const REQUEST_STATES = new Map<Json | undefined, 'running' | 'waiting' | 'scheduled'>([
  ['active', 'running'],
  ['reserved', 'waiting'],
  ['scheduled', 'scheduled'],
]);

/** The replies to `query_task` and `active_queues`. Undefined if the command could not be broadcast. */
interface WorkerReplies {
  tasks: ControlReplies | undefined;
  queues: ControlReplies | undefined;
}

/** Reads replies to `query_task`. If a job is on several workers, one that is running it wins. */
export function locationsOnWorkers(replies: ControlReplies['replies'] = []): Map<string, TaskLocation> {
  const locations = new Map<string, TaskLocation>();
  for (const [worker, reply] of replies) {
    for (const [token, entry] of isObject(reply) ? Object.entries(reply) : []) {
      const at = REQUEST_STATES.get(Array.isArray(entry) ? entry[0] : undefined);
      if (at && locations.get(token)?.at !== 'running') locations.set(token, { at, worker });
    }
  }
  return locations;
}

function consumersOf(queue: string, { queues }: WorkerReplies): string[] {
  const consumes = (reply: Json): boolean => activeQueuesIn(reply).some(({ name }) => name === queue);
  return queues?.replies.filter(([, reply]) => consumes(reply)).map(([worker]) => worker) ?? [];
}

/** A route to each queue that a worker consumes, but for the given route's own. */
function otherQueues(route: JobRoute, { queues }: WorkerReplies): JobRoute[] {
  const names = queues?.replies.flatMap(([, reply]) => activeQueuesIn(reply).map(({ name }) => name)) ?? [];
  return [...new Set(names)]
    .filter((name) => typeof name === 'string')
    .filter((name) => name !== (route.queue ?? route.routingKey))
    .map((name) => ({ exchange: '', routingKey: name, queue: name, guessed: true }));
}

/** Detects workers that did not reply: RabbitMQ counts a queue's consumers, and Redis the control channel's listeners. */
function workerBlindSpots(stats: QueueStats | undefined, workers: WorkerReplies): BlindSpot[] {
  const { tasks } = workers;
  if (!tasks) return [{ in: 'no channel' }];
  const consumers = stats ? consumersOf(stats.name, workers).filter((name) => tasks.byWorker.has(name)) : [];
  if (tasks.replies.length < (tasks.listeners ?? 0) || consumers.length < (stats?.consumers ?? 0))
    return [{ in: 'silent worker' }];
  return stats && stats.consumers === undefined && consumers.length === 0 ? [{ in: 'no control' }] : [];
}

function queueInfoOf({ name: queue, length, consumers }: QueueStats, blind: BlindSpot[]): QueueInfo {
  if (consumers === 0) return { queue, length, consumers: 'nobody' };
  return { queue, length, consumers: blind[0]?.in === 'no control' ? 'unheard' : undefined };
}

/**
 * Reports what the workers, the broker and the result backend show of jobs, and draws no conclusion. It makes a few
 * broadcasts however many jobs there are, and none whose reply grows with other producers' tasks.
 */
export class TaskLocator {
  private readonly settings: WorkerSettings | undefined;

  constructor(
    private readonly broker: Pick<Broker, 'control' | 'search' | 'queueStats'>,
    private readonly results: ResultStore | undefined,
  ) {
    this.settings = broker.control && new WorkerSettings(broker.control);
  }

  async locate(jobs: LocateRequest[]): Promise<Map<string, Observation>> {
    const searches = await this.search(jobs);
    const states = (await this.results?.read(jobs.map((job) => job.token))) ?? [];
    const stored = new Map(states.map((state) => [state.token, state]));
    return new Map([...searches].map(([token, search]) => [token, { search, stored: stored.get(token) }]));
  }

  /** Asks the workers first, since a job that is on a worker needs no scan of a long queue. */
  private async search(jobs: LocateRequest[]): Promise<Map<string, LocateResult>> {
    const ids = [...new Set(jobs.map((job) => job.token))];
    const allFound = ({ replies }: ControlReplies): boolean => locationsOnWorkers(replies).size >= ids.length;
    const tasks = await this.inspect('query_task', allFound, { ids });
    const searches = new Map<string, LocateResult>();
    for (const [token, place] of locationsOnWorkers(tasks?.replies)) searches.set(token, { place });
    for (const { token } of jobs.filter((job) => job.timeLimited)) {
      const place = searches.get(token)?.place;
      if (place?.at === 'running' && (await this.settings?.enforcesTimeLimit(place.worker!)))
        place.enforcesTimeLimit = true;
    }
    const others = jobs.filter((job) => !searches.has(job.token));
    if (others.length === 0) return searches;

    const workerCount = tasks?.replies.length ?? 0;
    const queues = await this.inspect('active_queues', ({ replies }) => replies.length >= workerCount);
    for (const group of groupBy(others, (job) =>
      JSON.stringify([job.route, job.thorough, job.unlistedBy]),
    ).values())
      for (const [token, search] of await this.searchQueues(group, { tasks, queues }))
        searches.set(token, search);

    // For a missing job that was last seen on a worker, check whether that same worker process is still up.
    const { control } = this.broker;
    const missing = others.filter(({ token, holder }) => holder && !searches.get(token)?.place);
    const workers =
      control && missing.length > 0 && workerCount > 0 ? (await listWorkers(control)).workers : [];
    for (const { token, holder } of missing) {
      const isUp = workers.some(({ name, startedAt }) => name === holder?.worker && startedAt <= holder.at);
      searches.set(token, { ...searches.get(token), holder: isUp ? 'answers' : 'gone' });
    }
    return searches;
  }

  /** All `jobs` differ only in their tokens. */
  private async searchQueues(
    jobs: LocateRequest[],
    workers: WorkerReplies,
  ): Promise<[string, LocateResult][]> {
    const { thorough, unlistedBy } = jobs[0]!;
    const route = jobs[0]!.route as JobRoute;
    const others = route.guessed ? otherQueues(route, workers) : [];
    const tooMany = others.length > MAX_QUEUES_PER_SEARCH;
    const found = new Map<string, TaskLocation>();
    let blind: BlindSpot[] = tooMany ? [{ in: 'unknown queue' }] : [];
    for (const candidate of [route, ...(tooMany ? [] : others)]) {
      const tokens = jobs.map((job) => job.token).filter((token) => !found.has(token));
      if (tokens.length === 0) break;
      const result = await this.searchQueue(candidate, tokens, thorough ? 'whole' : 'partial', workers);
      for (const [token, place] of result.found) found.set(token, place);
      blind.push(...result.blind.filter((spot) => 'queue' in spot || !blind.some((it) => it.in === spot.in)));
    }

    // A task that records its children, and does not list a step among them, has not published that step.
    if (unlistedBy) {
      const recordsChildren = await this.settings?.recordsChildren(unlistedBy.task).catch(ignoreForbidden);
      blind = recordsChildren ? [] : [...blind, { in: 'no trail' }];
    }
    return jobs.map(({ token }) => [token, found.has(token) ? { place: found.get(token) } : { blind }]);
  }

  private async searchQueue(route: JobRoute, tokens: string[], depth: SearchDepth, workers: WorkerReplies) {
    const found = new Map<string, TaskLocation>();
    const stats = await this.broker.queueStats(route).catch(ignoreForbidden);
    const blind = workerBlindSpots(stats, workers);
    if (!stats) return { found, blind: [{ in: 'unknown queue' } as const, ...blind] };

    const queue = queueInfoOf(stats, blind);
    const result = await this.broker.search?.find(route, tokens, depth).catch(ignoreForbidden);
    for (const [token, at] of result?.found ?? [])
      found.set(token, at === 'queue' ? { at, ...queue } : { at });
    for (const part of result?.unsearched ?? [])
      blind.unshift(part === 'backlog' ? { in: part, ...queue } : { in: part });
    if (!result && stats.length > 0) blind.unshift({ in: 'queue', ...queue });
    else if (!result && (await this.isRateLimited(route, stats.name, workers)))
      blind.push({ in: 'rate limit' });
    return { found, blind };
  }

  /** `query_task` omits a task that waits for its rate limit. */
  private async isRateLimited({ task }: JobRoute, queue: string, workers: WorkerReplies): Promise<boolean> {
    const [worker] = consumersOf(queue, workers);
    return (
      task !== undefined && worker !== undefined && !!(await this.settings?.hasRateLimit(task, queue, worker))
    );
  }

  /** Undefined if the broker has no remote control, or the bridge's user may not use it. */
  private inspect(command: string, until: (received: ControlReplies) => boolean, args = {}) {
    const options = { timeoutMs: REPLY_TIMEOUT_MS, until };
    return this.broker.control?.broadcast(command, args, options).catch(ignoreForbidden);
  }
}
