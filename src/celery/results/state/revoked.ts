import type { Json } from '../../../common/json.js';
import { joinSentences } from '../../../common/text.js';
import type { TaskState } from '../../../jobs/observation.js';
import { DISCARDED_BY_WORKER } from '../../../jobs/state/messages.js';
import { errorOf, type StoredException } from './exception.js';

export const REVOKE_RECEIVED = 'A worker has been told to drop this job.';
export const TERMINATED =
  'The job was stopped: its worker reports that it signalled the task to end. A task that catches the signal, and any process that it started, can go on.';
const EXPIRED =
  'The job expired before a worker started it, or its next attempt. Any earlier attempt may have done part of its work.';

/**
 * From 5.6.2 a worker stores REVOKED on merely hearing a revoke, while the task may be running elsewhere.
 * That record is written without the task's request, which shows as `children: null`.
 */
export function revokeDetails(raised: StoredException, children: Json | undefined): Partial<TaskState> {
  switch (raised.type === 'TaskRevokedError' && raised.args[0]) {
    case 'expired':
      return { message: EXPIRED };
    case 'terminated':
      return { message: TERMINATED };
    case 'revoked':
      return children === null
        ? { status: 'PENDING', message: REVOKE_RECEIVED, revoked: 'heard' }
        : { message: DISCARDED_BY_WORKER };
    default:
      return {
        message: joinSentences(
          'The task or its application marked the job as revoked. No worker reports that it stopped the task.',
          raised.args.some(Boolean) && `The reason given: ${errorOf(raised).message}`,
        ),
      };
  }
}
