import { isoTime, joinSentences } from '../../common/text.js';
import { isFinal, errorSummary } from '../../jobs/status.js';
import { isOutcomeUnknown } from '../../jobs/state/phase.js';
import type { JobSummary } from '../strategy.js';
import type { Reply } from './reply.js';

/** A look that is older than this is told with its time. */
const FRESH_MS = 3000;

/** What comes first in a message, since it corrects the status. */
export function lateOutcomeMessage({ status, late, aliveAt }: JobSummary): string | undefined {
  const kept = `The status stays ${status}, as it was first told.`;
  if (!late) {
    return aliveAt === undefined
      ? undefined
      : `At ${isoTime(aliveAt)} the job reported that it is running after all, so do not start it again yet. Its outcome will show under late. ${kept}`;
  }
  if (late.status === 'CANCELLED') return `A worker has since reported that it stopped the job. ${kept}`;
  if (late.status === 'FAILED')
    return `The job went on, and has since failed${late.error ? ` with ${errorSummary(late.error)}` : ''}. ${kept}`;
  if (status === 'COMPLETED') return 'The job has since stored another result, which is the one under late.';
  return `The job completed after all, so do not start it again. Its outcome is under late. ${kept}`;
}

function cancellation(job: JobSummary): string | undefined {
  const { cancel, status, message } = job;
  if (isOutcomeUnknown(job))
    return joinSentences(
      'Its cancellation was never confirmed. Workers are told to drop it, should it turn up.',
      message,
    );
  switch (cancel?.outcome) {
    case 'removed':
      return joinSentences('The job was taken off the queue and will never run.', cancel.message);
    case 'stopped':
      return joinSentences(
        cancel.message ?? message ?? 'The job was stopped.',
        'Work that it had already done is not undone, and tasks that it had sent go on.',
      );
    case 'too_late':
      return joinSentences(
        status === 'COMPLETED'
          ? 'The cancellation came too late: the job ran to its end.'
          : 'The job failed before the cancellation was confirmed.',
        message,
      );
    default:
      return joinSentences(
        'Cancellation was requested but is not confirmed, so the job may still run.',
        cancel?.message,
        message,
      );
  }
}

export function approvalOf({ approval }: JobSummary): Reply['approval'] {
  return approval?.state === 'withdrawn' ? undefined : approval?.state;
}

function beforeSending({ approval, token = 'TOKEN' }: JobSummary & { token?: string }): string | undefined {
  const reason = approval?.decision?.reason;
  switch (approval?.state) {
    case 'waiting':
      return (
        'Nothing runs until a person approves this call. Tell your user that an operator must approve it before ' +
        `${isoTime(approval.expiresAt)}, in the console or with "mcp-celery jobs approve ${token}". ` +
        'Do not approve it yourself, and do not make the call again.'
      );
    case 'denied':
      return joinSentences(
        'An operator denied this call, and it will never run. Do not make it again unless your user asks you to.',
        reason && `The reason: ${reason}`,
      );
    case 'expired':
      return 'Nobody approved this call in time, so it will never run. Ask your user before making it again.';
    case 'withdrawn':
      return 'The call was cancelled before anyone approved it, and it will never run.';
    default:
      return undefined;
  }
}

function lastLook({ status, trail }: JobSummary): string | undefined {
  if (!trail?.says || isFinal(status)) return undefined;
  const at = trail.lookedAt ?? trail.signAt;
  return Date.now() - at > FRESH_MS ? `As of ${isoTime(at)}: ${trail.says}` : trail.says;
}

/** Where a job stands, in words. What a late outcome has overturned is left unsaid. */
export function statusMessage(job: JobSummary): string | undefined {
  const { status, message, cancel, tracked, sending, startsAt = 0 } = job;
  if (job.late ?? job.aliveAt) return undefined;
  const unsent = beforeSending(job);
  if (unsent) return unsent;
  if (job.stragglers) {
    const next = cancel ? 'The workers have been told to drop them.' : 'Cancel this job to stop them.';
    return joinSentences(message, 'Other steps were not stopped by the failure, and may still run.', next);
  }
  if (cancel) return joinSentences(cancellation(job), tracked !== false && lastLook(job));
  const early = status === 'PENDING' && startsAt > Date.now();
  const unconfirmed = status === 'PENDING' && sending && (job.trail?.sign ?? 'sent') === 'sent';
  return joinSentences(
    unconfirmed && 'The broker has not confirmed this job, so it may not be queued.',
    tracked === false && !sending && 'The job was queued.',
    tracked === false && 'Its task stores no result, so its outcome will not be known.',
    early && `Its time has not come: it is not to start before ${isoTime(startsAt)}.`,
    message,
    lastLook(job),
  );
}
