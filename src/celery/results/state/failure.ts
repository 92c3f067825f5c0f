import { redact } from '../../../common/redact.js';
import type { TaskState } from '../../../jobs/observation.js';
import { errorSummary } from '../../../jobs/status.js';
import { errorOf, isCeleryException, type StoredException } from './exception.js';

const TRACEBACK_CHARS = 8000;
const PART = 'may have done part of its work.';

const UNTRACED = /^$/;
const STORING_RESULT = /, in mark_as_done$/m;
const SENDING_ONWARD =
  /, in _dispatch_callbacks_and_chain$|^ +_chsig\.apply_async\(|^ +signature\(callbacks\[0\]/m;
/** From 5.6.3 the header of our message overrides the task's own setting. */
const IGNORE_RESULT =
  'If the task has ignore_result=True in Python, set ignore_result: true on its tool in the manifest.';

/** A task can raise any of these itself, or pass on that of another task. The traceback shows whose it is. */
const EXPLANATIONS: [type: string, traceback: RegExp, message: string][] = [
  [
    'NotRegistered',
    UNTRACED,
    'The worker that took the job has no task of this name. A new job will fail too, unless another worker has the task. The tool or the workers are set up wrongly.',
  ],
  ['WorkerLostError', UNTRACED, `The worker process died while running the task, which ${PART}`],
  ['TimeLimitExceeded', UNTRACED, `The task was ended at its time limit, and ${PART}`],
  [
    'SoftTimeLimitExceeded',
    /, in soft_timeout_sighandler$/m,
    `The task ran past its time limit, and ${PART}`,
  ],
  ['Reject', UNTRACED, `The task rejected the job, and ${PART}`],
  ['MaxRetriesExceededError', /, in retry$/m, `The task has used up its retries, and ${PART}`],
  [
    'EncodeError',
    STORING_RESULT,
    'The task ran to its end, but what it returned could not be serialized. Starting it again repeats its work.',
  ],
  ['EncodeError', /, in dumps$/m, `A value could not be serialized. The task ran, and ${PART}`],
];

export function failureDetails(raised: StoredException): Partial<TaskState> {
  const { type, traceback } = raised;
  const error = errorOf(raised);
  // Redacted before it is cut, since half a URL would not be recognized.
  if (traceback) error.traceback = redact(traceback).slice(-TRACEBACK_CHARS);
  const sending = SENDING_ONWARD.test(traceback) || undefined;
  if (!isCeleryException(raised)) return { error, sending };
  if (type === 'EncodeError' && STORING_RESULT.test(traceback))
    error.message = `${error.message.replace(/\.$/, '')}. ${IGNORE_RESULT}`;
  return {
    error,
    sending,
    message: EXPLANATIONS.find(([name, sign]) => name === type && sign.test(traceback))?.[2],
  };
}

export function retryDetails(raised: StoredException): Partial<TaskState> {
  // Only the traceback of `Retry` tells the delay: "Retry in 30s".
  const seconds = /^celery\.exceptions\.Retry: Retry in (\d{1,9}(?:\.\d+)?)s/m.exec(raised.traceback)?.[1];
  const retryMs = seconds === undefined ? undefined : Math.ceil(Number(seconds) * 1000);
  return { message: whyRetrying(raised), retryMs };
}

function whyRetrying(raised: StoredException): string | undefined {
  const { type, args, traceback } = raised;
  if (type === 'Retry' && isCeleryException(raised)) {
    return traceback
      ? undefined
      : 'The worker broke off the last attempt, as it does when it shuts down or loses its broker.';
  }
  if (type === undefined && args.length === 0) return undefined;
  const why = errorSummary(errorOf(raised)).replace(/\.$/, '');
  return type ? `The last attempt ended with ${why}.` : `The task reports a retry: ${why}.`;
}
