import type { Attempt } from '../load/agents.js';
import type { Facts } from './facts.js';

/** HTTP statuses after which a decision may or may not be stored. 0 means no response. */
const IN_DOUBT: Record<string, number[]> = { approve: [0, 502], deny: [0, 503] };
const VERB_OF: Record<string, string> = { granted: 'approve', denied: 'deny' };

/** Compares an approval's outcome and the workers' log with the responses that the operators got. */
export function* approvalViolations({ decisions = [], replies }: Attempt, facts: Facts): Generator<string> {
  const made = decisions.filter(({ status }) => status === 200).map(({ verb }) => verb);
  const doubtful = decisions.filter(({ verb, status }) => IN_DOUBT[verb]!.includes(status));
  const possible = made.length > 0 ? made : doubtful.map(({ verb }) => verb);
  const reported = replies.at(-1)?.approval;
  const shown = VERB_OF[String(reported)];

  if (made.length > 1) yield 'two operators decided on it';
  if (shown ? !possible.includes(shown) : made.length > 0) yield 'its approval is not what was decided';
  const sent = facts.sends > 0 || facts.entries.length > 0;
  if (sent && !(possible.includes('approve') && shown === 'approve')) yield 'it was sent without approval';
}
