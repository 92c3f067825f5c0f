import { createHash, randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { BackendError } from '../common/errors.js';
import { canonical } from '../common/json.js';
import { shrug } from '../common/time.js';
import type { TaskBackend, TaskCall } from './backend.js';
import { newJob, type Job } from './job.js';
import type { Claim, Ledger } from './ledger/ledger.js';
import type { Records } from './records.js';

const TWIN_PATIENCE_MS = 3000;
const TWIN_POLL_MS = 10;

export interface StartRequest extends Omit<TaskCall, 'token'> {
  owner: string;
  summary?: string;
}

export interface Started {
  job: Job;
  /** The job is that of an earlier, equal call. */
  repeated: boolean;
}

/** Nobody knows whether the broker took a job. It may be queued, so its token is worth having. */
export class MaybeSent extends BackendError {
  constructor(
    readonly token: string,
    message: string,
  ) {
    super(message, { uncertain: true });
  }
}

function claimFor({ owner, tool, args, kwargs }: StartRequest): Claim | undefined {
  if (!tool.deduplicate) return undefined;
  const key = createHash('sha256')
    .update(canonical([owner, tool.name, args, kwargs]))
    .digest('base64url');
  return { key, ms: Math.ceil(tool.deduplicate * 1000) };
}

/** Records a job and then sends it, once. */
export class Starter {
  constructor(
    private readonly backend: TaskBackend,
    private readonly ledger: Ledger,
    private readonly records: Records,
    private readonly defaultTtl: number,
  ) {}

  async start(request: StartRequest): Promise<Started> {
    const { owner, summary, ...rest } = request;
    const call = { ...rest, token: randomUUID() };
    const plan = this.backend.plan?.(call) ?? {};
    const job = { ...newJob(call, plan, owner, this.defaultTtl, Date.now()), summary };
    const claim = claimFor(request);
    let holder = await this.ledger.create(job, claim);
    while (holder && claim) {
      const twin = await this.liveTwin(holder);
      if (twin) return { job: twin, repeated: true };
      holder = await this.ledger.create(job, { ...claim, replacing: holder });
    }
    return { job: await this.send(call, job), repeated: false };
  }

  private async send(call: TaskCall, job: Job): Promise<Job> {
    try {
      await this.backend.dispatch(call);
    } catch (error) {
      if (error instanceof BackendError && error.uncertain) throw new MaybeSent(job.token, error.message);
      await this.ledger.delete(job).catch(shrug);
      throw error;
    }
    if (!job.sending) return job;
    return (await this.records.change(job, (it) => ({ ...it, sending: undefined })).catch(shrug)) ?? job;
  }

  /** The earlier job, once the broker has it; undefined if it was refused, has failed or was cancelled. */
  private async liveTwin(token: string): Promise<Job | undefined> {
    for (const deadline = Date.now() + TWIN_PATIENCE_MS; Date.now() < deadline; await sleep(TWIN_POLL_MS)) {
      const [twin] = await this.records.load([token]);
      if (!twin || twin.cancel || twin.status === 'FAILED' || twin.status === 'CANCELLED') return undefined;
      if (!twin.sending || twin.status !== 'PENDING') return twin;
    }
    throw new MaybeSent(token, 'The same call was made before, and the broker never confirmed that one.');
  }
}
