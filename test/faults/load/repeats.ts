import { setTimeout as sleep } from 'node:timers/promises';
import { VERSIONS, type RequestContext } from '../harness/client.js';
import type { Agents } from './agents.js';
import type { RandomChoices } from './mix.js';

/** Above 250 ms, since the bridge assumes that no client times out sooner. */
const CLIENT_TIMEOUT_MS = 300;

/**
 * Makes a call, gives up on it, and makes it again. A fifth of these clients send no cancel, and use a tool
 * with `deduplicate`. The extra calls in between keep the order of events fixed on a busy machine.
 */
export async function giveUpAndRepeat(
  agents: Agents,
  { roll, first, second }: Omit<RandomChoices, 'options'>,
) {
  const { bridges } = agents;
  const silent = roll > 0.8;
  const attempt = agents.newAttempt(silent ? 'deduplicated' : 'long_wait', { seconds: 0.7 });
  const context: RequestContext = {
    version: VERSIONS[Math.floor(roll * 10) % 2]!,
    name: `client-${attempt.n}`,
    id: 1,
  };
  const listener = Math.floor(roll * 100) % 2;
  const involved = [first, ...(context.version === '2025-11-25' ? [listener] : [])].map(
    (replica) => bridges.replicas[replica]!,
  );
  const caughtUp = () => bridges.call(first, 'job_status', { token: 'none' });

  const connection = new AbortController();
  const firstCall = agents.call(first, attempt, { ...context, signal: connection.signal });
  const waited = agents
    .start(first, 'work')
    .then(() => sleep(CLIENT_TIMEOUT_MS))
    .then(caughtUp)
    .then(() => undefined);
  const reply = await Promise.race([firstCall, waited]);
  if (reply) return waited.then(() => agents.recordStartReply(attempt, reply));

  if (!silent && context.version === '2025-11-25') await bridges.cancelRequest(listener, context);
  else if (!silent) await (connection.abort(), sleep(10).then(caughtUp));
  const gaveUpAt = Date.now();
  const again = await agents.call(second, attempt, { ...context, id: 2 });
  // If the second call is refused, the first may still have started a job.
  if (again?.token) agents.recordStartReply(attempt, again);
  await Promise.all([firstCall, waited]);
  const killed = involved.some((replica) => !replica.alive());
  return (attempt.repeat = { version: context.version, gaveUpAt, answeredAt: Date.now(), killed });
}
