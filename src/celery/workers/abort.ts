import { BackendError } from '../../common/errors.js';
import { log } from '../../common/log.js';
import type { CancelOptions, CancelReport } from '../../jobs/backend.js';
import type { Observation } from '../../jobs/observation.js';
import type { ResultStore } from '../results/store.js';

const [ASKED, UNASKED] = ['asked to abort', 'not asked to abort'];

/**
 * Asks the job's `AbortableTask` to stop, if it may be running. A worker that cannot be asked about it still
 * reads the result backend. This is repeated, since the task's own `update_state` writes over the request.
 * Gives no report where the job is to be sought further.
 */
export async function requestAbort(
  results: ResultStore | undefined,
  token: string,
  { search: { place } = {}, stored }: Observation,
  { abort, memo }: CancelOptions,
): Promise<CancelReport | undefined> {
  if (!abort || (place && place.at !== 'running' && place.at !== 'unacknowledged')) return undefined;
  try {
    if (!results?.abort) throw new BackendError('The result backend is neither Redis nor SQL.');
    // The task can return before the write is confirmed, and its success must not be told as an ordinary one.
    await abort.record(true);
    if (!stored?.aborted && !(await results.abort(token))) await abort.record(abort.asked);
  } catch (error) {
    if (!(error instanceof BackendError)) throw error;
    if (!error.uncertain) await abort.record(abort.asked);
    if (memo !== UNASKED) log.warn({ token }, `A task could not be asked to abort. ${error.message}`);
    const message = `The task could not be asked to abort, and the bridge keeps trying. ${error.message}`;
    return { outcome: 'requested', memo: UNASKED, message };
  }
  return place?.at === 'running' ? { outcome: 'requested', memo: ASKED } : undefined;
}
