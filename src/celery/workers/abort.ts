import { BackendError } from '../../common/errors.js';
import { log } from '../../common/log.js';
import type { CancelOptions, CancelReport } from '../../jobs/backend.js';
import type { Observation } from '../../jobs/observation.js';
import type { ResultStore } from '../results/store.js';

// Cancel memos. Their values are a stored format.
const ABORT_STORED = 'asked to abort';
const ABORT_FAILED = 'not asked to abort';

/**
 * Stores ABORTED for the job's `AbortableTask`, if it may be running: a worker without remote control still reads
 * the result backend. Every attempt repeats this, since the task's own `update_state` overwrites the state.
 * Returns undefined if the cancel should go on as for any other task.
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
    // Recorded first: the task can return before the write is confirmed, and that must not be reported as a plain
    // success. But a write that was refused will most likely be refused again, and a success then is a real one.
    if (memo !== ABORT_FAILED) await abort.record(true);
    await abort.record(stored?.aborted || (await results.abort(token)) || abort.asked);
  } catch (error) {
    if (!(error instanceof BackendError)) throw error;
    await abort.record(error.uncertain || abort.asked);
    if (memo !== ABORT_FAILED) log.warn({ token }, `A task could not be asked to abort. ${error.message}`);
    const message = `The task could not be asked to abort, and the bridge keeps trying. ${error.message}`;
    return { outcome: 'requested', memo: ABORT_FAILED, message };
  }
  return place?.at === 'running' ? { outcome: 'requested', memo: ABORT_STORED } : undefined;
}
