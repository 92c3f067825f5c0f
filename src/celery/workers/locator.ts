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
import type { Broker, ControlReplies, QueueStats } from '../brokers/broker.js';
import { activeQueuesIn } from '../messages/control.js';
import type { JobRoute } from '../messages/routing.js';
import type { ResultStore } from '../results/store.js';
import { REPLY_TIMEOUT_MS, listWorkers } from './list.js';

const RATE_LIMITS_TTL_MS = 300_000;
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
  /** One worker's reply to `registered`, by queue. */
  private readonly rateLimits = new Map<string, { lines: Json[]; at: number }>();

  constructor(
    private readonly broker: Pick<Broker, 'control' | 'search' | 'queueStats'>,
    private readonly results: ResultStore | undefined,
  ) {}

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
    const others = jobs.filter((job) => !searches.has(job.token));
    if (others.length === 0) return searches;

    const workerCount = tasks?.replies.length ?? 0;
    const queues = await this.inspect('active_queues', ({ replies }) => replies.length >= workerCount);
    for (const group of groupBy(others, (job) => JSON.stringify([job.route, job.thorough])).values())
      for (const [token, search] of await this.searchQueue(group, { tasks, queues }))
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

  /** All `jobs` have the same route and the same `thorough`. */
  private async searchQueue(
    jobs: LocateRequest[],
    workers: WorkerReplies,
  ): Promise<[string, LocateResult][]> {
    const route = jobs[0]!.route as JobRoute;
    const tokens = jobs.map((job) => job.token);
    const stats = await this.broker.queueStats(route).catch(ignoreForbidden);
    const blind = workerBlindSpots(stats, workers);
    if (!stats) return tokens.map((token) => [token, { blind: [{ in: 'unknown queue' }, ...blind] }]);

    const queue = queueInfoOf(stats, blind);
    if (route.guessed) blind.push({ in: 'unknown queue' });
    const depth = jobs[0]!.thorough ? 'whole' : 'partial';
    const result = await this.broker.search?.find(route, tokens, depth).catch(ignoreForbidden);
    for (const part of result?.unsearched ?? [])
      blind.unshift(part === 'backlog' ? { in: part, ...queue } : { in: part });
    if (!result && stats.length > 0) blind.unshift({ in: 'queue', ...queue });
    else if (!result && (await this.isRateLimited(route.task, stats.name, workers)))
      blind.push({ in: 'rate limit' });
    return tokens.map((token) => {
      const at = result?.found.get(token);
      if (!at) return [token, { blind }];
      return [token, { place: at === 'queue' ? { at, ...queue } : { at } }];
    });
  }

  /** `query_task` omits a task that waits for its rate limit. A queue's workers run the same code, so one is asked. */
  private async isRateLimited(
    task: string | undefined,
    queue: string,
    workers: WorkerReplies,
  ): Promise<boolean> {
    const { control } = this.broker;
    const destination = consumersOf(queue, workers).slice(0, 1);
    if (!control || task === undefined || destination.length === 0) return false;
    if (Date.now() - (this.rateLimits.get(queue)?.at ?? 0) > RATE_LIMITS_TTL_MS) {
      const { replies } = await control.broadcast(
        'registered',
        { taskinfoitems: ['rate_limit'] },
        { timeoutMs: REPLY_TIMEOUT_MS, destination, until: (it) => it.replies.length > 0 },
      );
      if (replies[0]) this.rateLimits.set(queue, { lines: [replies[0][1]].flat(), at: Date.now() });
    }
    const lines = this.rateLimits.get(queue)?.lines ?? [];
    return lines.some((line) => typeof line === 'string' && line.startsWith(`${task} [rate_limit=`));
  }

  /** Undefined if the broker has no remote control, or the bridge's user may not use it. */
  private inspect(command: string, until: (received: ControlReplies) => boolean, args = {}) {
    const options = { timeoutMs: REPLY_TIMEOUT_MS, until };
    return this.broker.control?.broadcast(command, args, options).catch(ignoreForbidden);
  }
}
