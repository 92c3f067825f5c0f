import { stringifyJson } from '../../common/json.js';
import { joinSentences, truncate } from '../../common/text.js';
import type { Job } from '../job.js';
import type { TaskState } from '../observation.js';

const RETURNED_CHARS = 1000;

/** A task that heeds an abort just returns. Told as COMPLETED, that would have an agent rely on work never done. */
export function afterAbort(job: Job, stored: TaskState | undefined): TaskState | undefined {
  if (stored?.status !== 'COMPLETED' || !job.cancel?.aborted) return stored;
  const { token, endedAt, early, result = null } = stored;
  const message = joinSentences(
    'The task was asked to abort, and has returned. It may have stopped early or done all of its work: its worker reports both alike.',
    result !== null && `It returned ${truncate(stringifyJson(result), RETURNED_CHARS)}.`,
  );
  return { token, status: 'CANCELLED', endedAt, early, message };
}
