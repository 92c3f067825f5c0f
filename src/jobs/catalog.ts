import { CallError } from '../common/errors.js';
import { phaseOf } from './state/phase.js';
import type { Job } from './job.js';
import type { Ledger, Scope } from './ledger/ledger.js';
import type { JobStore } from './store.js';
import type { TaskStatus } from './status.js';

const CURSOR = /^\d{13}-[\da-f-]{36}$/;
const AFTER_ALL = '~';
const FILTERED_STEP = 500;
/** One page with a filter reads no more entries than this, so it may be short, or empty, and still have a cursor. */
const FILTERED_MOST = 5000;

export interface JobFilter {
  tool?: string;
  status?: TaskStatus;
}

export interface Page {
  jobs: Job[];
  next?: string;
}

const tokenAt = (position: string): string => position.slice(position.indexOf('-') + 1);

/** Lists the ledger's jobs, newest first. */
export class Catalog {
  constructor(
    private readonly ledger: Ledger,
    private readonly records: JobStore,
  ) {}

  async page(scope: Scope, limit: number, cursor?: string, filter: JobFilter = {}): Promise<Page> {
    if (cursor !== undefined && !CURSOR.test(cursor)) {
      throw new CallError(
        'invalid_arguments',
        'The cursor is not one that this server gave. Leave it out to start again.',
      );
    }
    const step = (filter.tool ?? filter.status) === undefined ? limit : Math.max(limit, FILTERED_STEP);
    const jobs: Job[] = [];
    let next = cursor;
    for (let read = 0; jobs.length < limit && read < FILTERED_MOST; read += step) {
      const positions = await this.ledger.list(scope, next ?? AFTER_ALL, step + 1);
      const found = await this.matching(positions.slice(0, step).map(tokenAt), scope, filter);
      let taken = 0;
      for (; taken < Math.min(step, positions.length) && jobs.length < limit; taken++) {
        const job = found.get(tokenAt(positions[taken]!));
        if (job) jobs.push(job);
      }
      next = taken < positions.length ? positions[taken - 1] : undefined;
      if (next === undefined) break;
    }
    return { jobs, next };
  }

  async newest(owner: string, limit: number): Promise<string[]> {
    return (await this.ledger.list({ owner }, AFTER_ALL, limit)).map(tokenAt);
  }

  private async matching(
    tokens: string[],
    scope: Scope,
    { tool, status }: JobFilter,
  ): Promise<Map<string, Job>> {
    const stored = tokens.length > 0 ? await this.ledger.get(tokens) : [];
    const candidates = stored
      .filter((job) => job !== undefined)
      .filter(
        (job) => (tool ?? job.tool) === job.tool && (typeof scope === 'string' || job.owner === scope.owner),
      );
    const fits = (job: Job): boolean =>
      (status ?? job.status) === job.status &&
      job.expiresAt > Date.now() &&
      (scope !== 'waiting' || phaseOf(job) === 'awaiting_approval');
    return new Map((await this.records.refresh(candidates)).filter(fits).map((job) => [job.token, job]));
  }
}
