import { setTimeout as sleep } from 'node:timers/promises';
import { until, type Reply } from '../../support/index.js';
import type { Bridges } from '../harness/bridges.js';
import type { RequestContext } from '../harness/client.js';
import type { Tool } from '../harness/manifest.js';

export const BACKOFF_MS = 100;

/** One attempt to start a job, with every reply about the job. */
export interface Attempt {
  n: number;
  tool: Tool;
  fail: boolean;
  seconds: number;
  at: number;
  /** `unsure`: an error with a token. `unanswered`: the bridge was dead, or the client gave up. */
  start: 'accepted' | 'unsure' | 'refused' | 'unanswered';
  token?: string;
  cancelled?: boolean;
  replies: Reply[];
  /** The pids of the replica that started the job, and of the first to report its final status. */
  startedBy?: number;
  endReportedBy?: number;
  /** What operators asked for, with the HTTP status that each got. */
  decisions?: { verb: string; status: number }[];
  /** Set if the client gave up and repeated the call. `killed`: a replica that handled the call or its cancel died. */
  repeat?: { version: string; gaveUpAt: number; answeredAt: number; killed: boolean };
}

export type TaskOptions = Partial<Pick<Attempt, 'fail' | 'seconds'>>;

export const isFinal = ({ status }: Reply) => ['COMPLETED', 'FAILED', 'CANCELLED'].includes(status ?? '');

/** Every call that can start a job goes through here, so that `checkInvariants` sees every job. */
export class Agents {
  readonly attempts: Attempt[] = [];
  accepted = 0;

  constructor(readonly bridges: Bridges) {}

  newAttempt(tool: Tool, { fail = false, seconds = 0 }: TaskOptions = {}): Attempt {
    const [n, at] = [this.attempts.length, Date.now()];
    return (this.attempts[n] = { n, tool, fail, seconds, at, start: 'unanswered', replies: [] });
  }

  call(replica: number, { tool, n, seconds, fail }: Attempt, context?: RequestContext) {
    return this.bridges.call(replica, tool, { n, seconds, fail }, context);
  }

  recordStartReply(attempt: Attempt, reply: Reply | undefined): Attempt {
    if (!reply) return attempt;
    if (reply.status) attempt.start = 'accepted';
    else attempt.start = reply.token ? 'unsure' : 'refused';
    attempt.token = reply.token;
    attempt.replies.push(reply);
    if (reply.status) this.accepted++;
    return attempt;
  }

  async start(replica: number, tool: Tool, options?: TaskOptions): Promise<Attempt> {
    const attempt = this.newAttempt(tool, options);
    attempt.startedBy = this.bridges.replicas[replica]!.pid;
    return this.recordStartReply(attempt, await this.call(replica, attempt));
  }

  async waitFor(replica: number, attempt: Attempt, wait: number) {
    const { pid } = this.bridges.replicas[replica]!;
    const reply = await this.bridges.call(replica, 'job_status', { token: attempt.token, wait });
    if (reply) attempt.replies.push(reply);
    if (reply && isFinal(reply)) attempt.endReportedBy ??= pid;
    return reply;
  }

  async cancel(replica: number, attempt: Attempt) {
    attempt.cancelled = true;
    const reply = await this.bridges.call(replica, 'job_cancel', { token: attempt.token });
    if (reply) attempt.replies.push(reply);
  }

  startUntilAccepted(replica: number, options?: TaskOptions): Promise<Attempt> {
    return until(async () => {
      const attempt = await this.start(replica, 'work', options);
      return attempt.start === 'accepted' ? attempt : sleep(BACKOFF_MS, undefined);
    }, 60_000);
  }

  /** Runs one job and waits for it. When it ends, the workers have taken all jobs published earlier. */
  async roundTrip(replica: number, wait = 5) {
    return this.waitFor(replica, await this.startUntilAccepted(replica), wait);
  }
}
