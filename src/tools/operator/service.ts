import { CallError } from '../../common/errors.js';
import type { Decision } from '../../jobs/job.js';
import type { JobFilter } from '../../jobs/catalog.js';
import type { Jobs } from '../../jobs/jobs.js';
import { withExplanation } from '../long-poll.js';
import { CANCEL_CONFIRM_WAIT_SECONDS } from '../job-tools.js';
import { viewOf, type JobView } from './view.js';

const MAX_REASON_CHARS = 2000;

export interface Query extends JobFilter {
  caller?: string;
  /** Only the requests that wait for approval. */
  waiting?: boolean;
  limit: number;
  cursor?: string;
}

/**
 * What an operator can see and do, across all callers. No MCP method calls this. Each method throws a `CallError`
 * whose message says why it did nothing.
 */
export class OperatorService {
  constructor(private readonly jobs: Jobs) {}

  /** Newest first, without results. No worker is queried. A filtered page can be short and still have a `next`. */
  async list(query: Query): Promise<{ jobs: JobView[]; next?: string }> {
    const { caller, waiting, limit, cursor, ...filter } = query;
    const owners = caller === undefined ? 'all' : { owner: caller };
    const { jobs, next } = await this.jobs.catalog.page(waiting ? 'waiting' : owners, limit, cursor, filter);
    return {
      jobs: jobs.filter((job) => (caller ?? job.owner) === job.owner).map((job) => viewOf(job)),
      next,
    };
  }

  /** One job with its whole result. The workers may be queried to locate the job. */
  async show(token: string): Promise<JobView> {
    const job = await withExplanation(await this.jobs.getAsOperator(token), { jobs: this.jobs });
    const completed = job.status === 'COMPLETED' || job.late?.status === 'COMPLETED';
    const result = completed ? await this.jobs.result(job).catch(() => undefined) : undefined;
    return viewOf(job, result);
  }

  async cancel(token: string, operator: string): Promise<JobView> {
    const requested = await this.jobs.cancel(await this.jobs.getAsOperator(token), { operator });
    return viewOf(await this.jobs.wait(requested, CANCEL_CONFIRM_WAIT_SECONDS));
  }

  /** @throws PublishUnconfirmed if the job is approved, but the broker has not confirmed its message. */
  async approve(token: string, operator: string, reason?: string): Promise<JobView> {
    const job = await this.jobs.getAsOperator(token);
    return viewOf(await this.jobs.approve(job, this.decision(operator, reason)));
  }

  async deny(token: string, operator: string, reason?: string): Promise<JobView> {
    const job = await this.jobs.getAsOperator(token);
    return viewOf(await this.jobs.deny(job, this.decision(operator, reason)));
  }

  private decision(by: string, reason = ''): Decision {
    if (reason.length > MAX_REASON_CHARS)
      throw new CallError('invalid_arguments', `A reason can have at most ${MAX_REASON_CHARS} characters.`);
    return {
      by,
      at: Date.now(),
      reason: reason.trim() || undefined,
      unlogged: true,
    };
  }
}
