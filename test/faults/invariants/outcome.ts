import type { Reply } from '../../support/index.js';
import { isFinal, type Attempt } from '../load/agents.js';
import { byCallback } from '../harness/manifest.js';
import { lastTask, overlapsFault, type Facts } from './facts.js';

/** A server that fails can lose the writes of this last period. */
const UNSAVED_MS = 2000;
/** The longest that a message waits for a worker under this load. */
const QUEUED_MS = 10_000;

export const isUnknown = ({ error }: Reply) => error?.code === 'outcome_unknown';
export const latestOf = (reply: Reply) => (reply.late as Reply | undefined) ?? reply;

const has = ({ entries }: Facts, event: string, task?: string) =>
  entries.some((it) => it.event === event && it.task === (task ?? it.task));

/** Whether a fault with the `loss` effect came just after the job's last log entry. */
function hitByLossFault(attempt: Attempt, { entries, faultWindows }: Facts): boolean {
  const last = entries.at(-1);
  const ended = last?.event === 'failed' || (last?.event === 'succeeded' && last.task === lastTask(attempt));
  const at = last?.at ?? attempt.at;
  let exposedMs = QUEUED_MS;
  if (ended) exposedMs = UNSAVED_MS;
  else if (last?.event === 'began') exposedMs = attempt.seconds * 1000 + UNSAVED_MS;
  return overlapsFault(faultWindows, 'loss', at, at + exposedMs);
}

/** Whether `outcome_unknown` is justified: the job was never confirmed, was cancelled, or was hit by a fault. */
function mayBeUnknown(attempt: Attempt, facts: Facts): boolean {
  const { start, decisions = [], tool, cancelled } = attempt;
  const confirmed =
    tool === 'needs_approval' ? decisions.some(({ status }) => status === 200) : start === 'accepted';
  if (facts.entries.length === 0 && !confirmed) return true;
  // A redelivered chord member does not publish the chord's body again, so the runs before it count too.
  const redeliveredAt = tool === 'chord' ? facts.entries.findIndex((it) => it.redelivered) : -1;
  const firstRuns = { ...facts, entries: facts.entries.slice(0, redeliveredAt) };
  return (
    cancelled === true ||
    hitByLossFault(attempt, facts) ||
    (redeliveredAt > 0 && hitByLossFault(attempt, firstRuns))
  );
}

function* falseClaims(outcome: Reply, attempt: Attempt, facts: Facts): Generator<string> {
  const { status, result, error, approval } = outcome;
  const { n, fail, cancelled } = attempt;
  if (status === 'COMPLETED' && ((result ?? n) !== n || fail || !has(facts, 'began', lastTask(attempt))))
    yield 'its result is false';
  if (status === 'CANCELLED' && !cancelled && approval !== 'denied' && approval !== 'expired')
    yield 'nobody cancelled it';
  if (status !== 'FAILED' || isUnknown(outcome)) return;
  const raised = fail && has(facts, 'began');
  // Celery itself records a failure when a process dies or its result cannot be stored.
  const failed = raised || has(facts, 'failed') || facts.stored === 'FAILURE';
  if (error?.type === 'ValueError' ? !raised || error.message !== String(n) : !failed)
    yield 'its failure is false';
}

/** An outcome that a worker reported has to show, unless Celery lost it on the way. */
function* omissions(latest: Reply, attempt: Attempt, facts: Facts): Generator<string> {
  const stored = byCallback(attempt.tool) ? undefined : facts.stored;
  const arrived = !hitByLossFault(attempt, facts);
  const succeeded = stored === 'SUCCESS' || (has(facts, 'succeeded', lastTask(attempt)) && arrived);
  // A revoke overwrites a stored failure.
  const failed = !attempt.cancelled && (stored === 'FAILURE' || (has(facts, 'failed') && arrived));
  if (latest.status === 'COMPLETED' && latest.result === undefined && attempt.tool !== 'status_callback')
    yield 'its result is missing';
  if (succeeded && latest.status !== 'COMPLETED') yield 'its success is not shown';
  else if (failed && isUnknown(latest)) yield 'its failure is not shown';
  else if (isUnknown(latest) && !mayBeUnknown(attempt, facts))
    yield 'it was lost, and no fault explains that';
}

/** How the replies about one token disagree with each other, or with the facts. */
export function* outcomeViolations(attempt: Attempt, facts: Facts): Generator<string> {
  const { token, start, replies } = attempt;
  if (start === 'refused' && has(facts, 'began')) yield 'a refused job ran';
  if ((start === 'refused' || start === 'unsure') && replies[0]?.error?.code !== 'unavailable')
    yield 'a start failed oddly';
  if (facts.sends > 1) yield 'it was sent twice';
  if (!token) return;

  // A request for approval that the ledger did not confirm says in its reply that its token may not exist.
  const unrecorded =
    replies[0]?.error?.message?.includes('the request was not recorded') && facts.sends === 0;
  if (unrecorded && replies.every(({ status }) => status === undefined)) return;
  if (replies.some(({ error }) => error?.code === 'not_found')) return yield 'its token stopped working';
  const since = replies.slice(replies.findIndex(isFinal)).filter(({ status }) => status);
  if (new Set(since.map(({ status }) => status)).size > 1) yield 'its final status changed';
  if (replies.some(({ cancellation }) => cancellation === 'removed') && has(facts, 'began'))
    yield 'it was removed, and ran';

  if (!isFinal(replies.at(-1) ?? {})) return yield 'it has no final status';
  for (const outcome of since.flatMap((reply) => [reply, latestOf(reply)]))
    yield* falseClaims(outcome, attempt, facts);
  for (const reply of replies.slice(-2)) yield* omissions(latestOf(reply), attempt, facts);
}
