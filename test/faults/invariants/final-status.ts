import { setTimeout as sleep } from 'node:timers/promises';
import { chunks } from '../../../src/common/batch.js';
import { until, type Reply } from '../../support/index.js';
import { isFinal, type Attempt } from '../load/agents.js';
import type { Bridges } from '../harness/bridges.js';

const POLL_TIMEOUT_MS = 90_000;

/**
 * A start that got no answer may have left a job, which an agent would look for in `job_list`. Fills in those
 * tokens. If an attempt has two jobs, the second is returned as a new attempt.
 */
export async function findUndeliveredJobs(bridges: Bridges, attempts: Attempt[]): Promise<Attempt[]> {
  const duplicates: Attempt[] = [];
  for (let cursor: unknown = ''; cursor !== undefined;) {
    const page = await until(async () =>
      [await bridges.call(0, 'job_list', { cursor, limit: 50 })].find((it) => it?.jobs),
    );
    for (const { token, arguments: text } of page.jobs as Reply[]) {
      const attempt = attempts[JSON.parse(String(text)).n]!;
      attempt.token ??= token;
      if (attempt.token !== token) duplicates.push({ ...attempt, token, start: 'unanswered', replies: [] });
    }
    cursor = page.next_cursor;
  }
  return duplicates;
}

/** Polls a replica until it has reported a final status for each of these jobs. */
export async function pollUntilFinal(bridges: Bridges, replica: number, attempts: Attempt[]) {
  const open = new Set(attempts.filter(({ token }) => token));
  for (let deadline = Infinity; open.size > 0 && Date.now() < deadline; await sleep(300)) {
    for (const part of chunks([...open], 50)) {
      const answer = await bridges.call(replica, 'job_status', { tokens: part.map(({ token }) => token) });
      for (const [index, reply] of ((answer?.jobs ?? []) as Reply[]).entries()) {
        part[index]!.replies.push(reply);
        if (isFinal(reply) || reply.error?.code === 'not_found') open.delete(part[index]!);
      }
    }
    deadline = Math.min(deadline, Date.now() + POLL_TIMEOUT_MS);
  }
}
