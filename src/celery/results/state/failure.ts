import type { Json } from '../../../common/json.js';
import { redact } from '../../../common/redact.js';
import { asSentence, joinSentences } from '../../../common/text.js';
import type { TaskState } from '../../../jobs/observation.js';
import { DISCARDED_BY_WORKER } from '../../../jobs/state/messages.js';
import { errorSummary } from '../../../jobs/status.js';
import { errorOf, isCeleryException, type StoredException } from './exception.js';

const MAX_TRACEBACK_CHARS = 8000;
const PARTIAL_WORK = 'may have done part of its work.';

const NO_TRACEBACK = /^$/;
const STORING_RESULT = /, in mark_as_done$/m;
const PUBLISHING_NEXT_TASK =
  /, in _dispatch_callbacks_and_chain$|^ +_chsig\.apply_async\(|^ +signature\(callbacks\[0\]/m;
/** From Celery 5.6.3, the `ignore_result` header of the bridge's message overrides the task's own setting. */
const IGNORE_RESULT_FIX =
  'If the task has ignore_result=True in Python, set ignore_result: true on its tool in the manifest.';

/**
 * A task can raise any of these itself, or re-raise another task's. Each pattern matches the traceback of Celery's
 * own.
 */
const EXPLANATIONS: [type: string, traceback: RegExp, message: string][] = [
  [
    'NotRegistered',
    NO_TRACEBACK,
    'The worker that took the job has no task of this name. A new job will fail too, unless another worker has the task. The tool or the workers are set up wrongly.',
  ],
  ['WorkerLostError', NO_TRACEBACK, `The worker process died while running the task, which ${PARTIAL_WORK}`],
  ['TimeLimitExceeded', NO_TRACEBACK, `The task was ended at its time limit, and ${PARTIAL_WORK}`],
  [
    'SoftTimeLimitExceeded',
    /, in soft_timeout_sighandler$/m,
    `The task ran past its time limit, and ${PARTIAL_WORK}`,
  ],
  ['Reject', NO_TRACEBACK, `The task rejected the job, and ${PARTIAL_WORK}`],
  ['MaxRetriesExceededError', /, in retry$/m, `The task has used up its retries, and ${PARTIAL_WORK}`],
  [
    'EncodeError',
    STORING_RESULT,
    'Starting this job again repeats its work. The task ran to its end, but what it returned could not be serialized.',
  ],
  ['EncodeError', /, in dumps$/m, `A value could not be serialized. The task ran, and ${PARTIAL_WORK}`],
];

export function failureDetails(thrown: StoredException): Partial<TaskState> {
  const { type, traceback } = thrown;
  const error = errorOf(thrown);
  // Redacted before it is cut, since half a URL would not be recognized.
  if (traceback) error.traceback = redact(traceback).slice(-MAX_TRACEBACK_CHARS);
  const sending = PUBLISHING_NEXT_TASK.test(traceback) || undefined;
  if (!isCeleryException(thrown)) return { error, sending };
  return {
    error,
    sending,
    fix: type === 'EncodeError' && STORING_RESULT.test(traceback) ? IGNORE_RESULT_FIX : undefined,
    chordFailed: type === 'ChordError' || undefined,
    message: EXPLANATIONS.find(([name, pattern]) => name === type && pattern.test(traceback))?.[2],
  };
}

export function retryDetails(thrown: StoredException): Partial<TaskState> {
  // The delay appears only in the traceback of `Retry`: "Retry in 30s".
  const seconds = /^celery\.exceptions\.Retry: Retry in (\d{1,9}(?:\.\d+)?)s/m.exec(thrown.traceback)?.[1];
  const retryMs = seconds === undefined ? undefined : Math.ceil(Number(seconds) * 1000);
  return { message: whyRetrying(thrown), retryMs };
}

function whyRetrying(thrown: StoredException): string | undefined {
  const { type, args, traceback } = thrown;
  if (type === 'Retry' && isCeleryException(thrown)) {
    return traceback
      ? undefined
      : 'The worker interrupted the last attempt, as it does when it shuts down or loses its broker.';
  }
  if (type === undefined && args.length === 0) return undefined;
  const why = errorSummary(errorOf(thrown));
  return asSentence(type ? `The last attempt ended with ${why}` : `The task reports a retry: ${why}`);
}

export const REVOKE_RECEIVED = 'A worker has been told to drop this job.';
export const TERMINATED =
  'The job was stopped: its worker reports that it signalled the task to end. A task that catches the signal, and any process that it started, can go on.';
const EXPIRED =
  'The job expired before a worker started it, or its next attempt. Any earlier attempt may have done part of its work.';

/**
 * From Celery 5.6.2 a worker stores REVOKED on merely receiving a revoke, while the task may be running elsewhere.
 * That record is written without the task's request, which shows as `children: null`.
 */
export function revokeDetails(thrown: StoredException, children: Json | undefined): Partial<TaskState> {
  const [reason] = thrown.type === 'TaskRevokedError' ? thrown.args : [];
  switch (typeof reason === 'string' ? reason : '') {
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
          thrown.args.some(Boolean) && asSentence(`The reason given: ${errorOf(thrown).message}`),
        ),
      };
  }
}
