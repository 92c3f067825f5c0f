import { BackendError, messageOf } from '../common/errors.js';
import { logAndIgnore } from '../common/time.js';
import type { TaskCall } from './backend.js';
import type { Job } from './job.js';
import { confirmPublish } from './state/create.js';
import type { Dependencies } from './store.js';

/** The broker may or may not have the job, so the caller still needs its token. */
export class PublishUnconfirmed extends BackendError {
  constructor(
    readonly token: string,
    message: string,
  ) {
    super(message, { uncertain: true });
  }
}

/** The request got no reply, so it may have taken effect. */
export const isUncertain = (error: unknown): error is BackendError =>
  error instanceof BackendError && error.uncertain;

/**
 * Publishes a job that the ledger already holds. If the broker refuses, `rollBack` undoes the ledger write, and
 * returns whether the job is now certain not to run.
 * @throws the broker's error after a rollback, and otherwise PublishUnconfirmed.
 */
export async function publish(
  { backend, store, clock }: Dependencies,
  job: Job,
  call: TaskCall,
  rollBack?: () => Promise<boolean>,
): Promise<Job> {
  try {
    await backend.dispatch(call);
  } catch (error) {
    const willNotRun = !isUncertain(error) && ((await rollBack?.()) ?? true);
    if (willNotRun) throw error;
    throw new PublishUnconfirmed(job.token, messageOf(error));
  }
  if (!job.sending) return job;
  return (await store.update(job, confirmPublish).catch(logAndIgnore)) ?? confirmPublish(job, clock.now());
}
