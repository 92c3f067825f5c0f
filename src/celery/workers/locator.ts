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
import { ControlReplies, type Broker, type QueueStats } from '../brokers/broker.js';
import type { Route } from '../messages/routing.js';
import type { ResultStore } from '../results/store.js';
import { REPLY_TIMEOUT_MS, listWorkers } from './list.js';

const RATE_LIMITS_MS = 300_000;
/** "ready", the fourth, is a finished request that the worker has not yet forgotten. */
const STATES = new Map<Json | undefined, 'running' | 'waiting' | 'scheduled'>([
  ['active', 'running'],
  ['reserved', 'waiting'],
  ['scheduled', 'scheduled'],
]);

/** What the ledger keeps to find a job again. Entries of 0.1.0 name no task. */
export type JobRoute = Route & {
  task?: string;
  /** Its end is reported by a callback `only`, or `also` in the result backend. */
  callback?: 'only' | 'also';
  /** It is not to be taken off its queue, since a chord waits for a worker to drop it. */
  kept?: true;
};

export function locationsOnWorkers({ replies }: Pick<ControlReplies, 'replies'>): Map<string, TaskLocation> {
  const places = new Map<string, TaskLocation>();
  for (const [worker, answer] of replies) {
    for (const [token, entry] of isObject(answer) ? Object.entries(answer) : []) {
      const at = STATES.get(Array.isArray(entry) ? entry[0] : undefined);
      if (at && places.get(token)?.at !== 'running') places.set(token, { at, worker });
    }
  }
  return places;
}

function consumersOf(queue: string, { replies }: ControlReplies): string[] {
  const consumes = (queues: Json): boolean =>
    Array.isArray(queues) && queues.some((it) => isObject(it) && it.name === queue);
  return replies.filter(([, queues]) => consumes(queues)).map(([worker]) => worker);
}

/** The workers' answers about some jobs, and about the queues that they consume. */
interface Heard {
  jobs: ControlReplies;
  queues: ControlReplies;
}

/** RabbitMQ counts a queue's consumers, and Redis the listeners of the control channel. */
function unheard(view: QueueStats | undefined, { jobs, queues }: Heard): BlindSpot[] {
  if (jobs.unasked) return [{ in: 'no channel' }];
  const consumers = view ? consumersOf(view.name, queues).filter((name) => jobs.byWorker.has(name)) : [];
  if (jobs.replies.length < (jobs.listeners ?? 0) || consumers.length < (view?.consumers ?? 0))
    return [{ in: 'silent worker' }];
  return view && view.consumers === undefined && consumers.length === 0 ? [{ in: 'no control' }] : [];
}

function factsOf({ name, length, consumers }: QueueStats, spots: BlindSpot[]): QueueInfo {
  const nobody = consumers === 0 ? 'nobody' : spots[0]?.in === 'no control' ? 'unheard' : undefined;
  return { queue: name, length, consumers: nobody };
}

const byAddress = (jobs: LocateRequest[]): Iterable<LocateRequest[]> =>
  groupBy(jobs, (job) => JSON.stringify([job.route, job.thorough])).values();

/**
 * Reports what the workers, the broker and the result backend show of jobs, and draws no conclusion. It takes a few
 * broadcasts however many jobs there are, and none whose answer grows with other producers' work.
 */
export class TaskLocator {
  private readonly rateLimits = new Map<string, { lines: Json[]; at: number }>();

  constructor(
    private readonly broker: Broker,
    private readonly results: ResultStore | undefined,
  ) {}

  async locate(jobs: LocateRequest[]): Promise<Map<string, Observation>> {
    const searches = await this.search(jobs);
    const infos = (await this.results?.read(jobs.map((job) => job.token))) ?? [];
    const stored = new Map(infos.map((info) => [info.token, info]));
    return new Map([...searches].map(([token, search]) => [token, { search, stored: stored.get(token) }]));
  }

  /** The workers come first, since that spares a job that they have the search of a long queue. */
  private async search(jobs: LocateRequest[]): Promise<Map<string, LocateResult>> {
    const ids = [...new Set(jobs.map((job) => job.token))];
    const answers = await this.ask('query_task', (heard) => locationsOnWorkers(heard).size >= ids.length, {
      ids,
    });
    const searches = new Map<string, LocateResult>(
      [...locationsOnWorkers(answers)].map(([token, place]) => [token, { place }]),
    );
    const others = jobs.filter((job) => !searches.has(job.token));
    if (others.length === 0) return searches;

    const queues = await this.ask('active_queues', ({ replies }) => replies.length >= answers.replies.length);
    for (const group of byAddress(others))
      for (const [token, search] of await this.searchQueue(group, { jobs: answers, queues }))
        searches.set(token, search);

    const left = others.filter(({ token, holder }) => holder && !searches.get(token)?.place);
    const runs = left.length > 0 && answers.replies.length > 0 ? (await listWorkers(this.broker)).runs : [];
    for (const { token, holder } of left) {
      const there = runs.some(({ name, startedAt }) => name === holder?.worker && startedAt <= holder.at);
      searches.set(token, { ...searches.get(token), holder: there ? 'answers' : 'gone' });
    }
    return searches;
  }

  private async searchQueue(jobs: LocateRequest[], heard: Heard): Promise<[string, LocateResult][]> {
    const address = jobs[0]!.route as JobRoute;
    const tokens = jobs.map((job) => job.token);
    const view = await this.broker.queueStats(address).catch(ignoreForbidden);
    const blind = unheard(view, heard);
    if (!view) return tokens.map((token) => [token, { blind: [{ in: 'unknown queue' }, ...blind] }]);

    const facts = factsOf(view, blind);
    if (address.guessed) blind.push({ in: 'unknown queue' });
    const findings = await this.broker
      .search?.(address, tokens, jobs[0]!.thorough ? 'whole' : 'quick')
      .catch(ignoreForbidden);
    for (const part of findings?.unsearched ?? [])
      blind.unshift(part === 'backlog' ? { in: part, ...facts } : { in: part });
    if (!findings && view.length > 0) blind.unshift({ in: 'queue', ...facts });
    else if (!findings && (await this.isRateLimited(address.task, view.name, heard)))
      blind.push({ in: 'rate limit' });
    return tokens.map((token) => {
      const at = findings?.found.get(token);
      return [token, at ? { place: at === 'queue' ? { at, ...facts } : { at } } : { blind }];
    });
  }

  /** The workers of one queue run the same code, so one of them is asked. */
  private async isRateLimited(task: string | undefined, queue: string, heard: Heard): Promise<boolean> {
    const destination = consumersOf(queue, heard.queues).slice(0, 1);
    if (task === undefined || destination.length === 0) return false;
    if (Date.now() - (this.rateLimits.get(queue)?.at ?? 0) > RATE_LIMITS_MS) {
      const { replies } = await this.broker.ask(
        'registered',
        { taskinfoitems: ['rate_limit'] },
        { timeoutMs: REPLY_TIMEOUT_MS, destination, until: (it) => it.replies.length > 0 },
      );
      if (replies[0]) this.rateLimits.set(queue, { lines: [replies[0][1]].flat(), at: Date.now() });
    }
    const lines = this.rateLimits.get(queue)?.lines ?? [];
    return lines.some((line) => typeof line === 'string' && line.startsWith(`${task} [rate_limit=`));
  }

  private async ask(
    method: string,
    enough: (heard: ControlReplies) => boolean,
    args = {},
  ): Promise<ControlReplies> {
    const answers = await this.broker
      .ask(method, args, { timeoutMs: REPLY_TIMEOUT_MS, until: enough })
      .catch(ignoreForbidden);
    return answers ?? Object.assign(new ControlReplies(), { unasked: true });
  }
}
