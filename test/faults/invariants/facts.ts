import type { Redis } from 'ioredis';
import { chunks, groupBy } from '../../../src/common/batch.js';
import type { Attempt } from '../load/agents.js';
import type { Effect } from '../harness/faults.js';
import { isWorkflow } from '../harness/manifest.js';
import type { WorkerEvent } from '../harness/workers.js';

/** The time from a fault's injection until both replicas accepted jobs again. */
export interface FaultWindow {
  name: string;
  effects: Effect[];
  from: number;
  to: number;
}

/** What is known of one token without asking a bridge. */
export interface Facts {
  /** The workers' log entries for the job's tasks. */
  entries: WorkerEvent[];
  /** The state of the job's last task in the result backend. */
  stored?: string;
  /** How often the job's message was published, not counting redeliveries. */
  sends: number;
  faultWindows: FaultWindow[];
}

/** The prefix that a token shares with the task ids of its workflow steps. */
export const idPrefix = (id: string) => id.slice(0, -3);

export const lastTask = ({ tool }: Attempt) => (isWorkflow(tool) ? 'last' : 'work');

/** A chord's body is its fourth step. It has a state without having run if a worker could not publish it. */
function lastTaskId(attempt: Attempt, entries: WorkerEvent[]): string | undefined {
  if (attempt.tool === 'chord' && attempt.token) return `${idPrefix(attempt.token)}004`;
  return entries.find(({ task }) => task === lastTask(attempt))?.id ?? attempt.token;
}

export const overlapsFault = (faultWindows: FaultWindow[], harm: Effect, from: number, to: number) =>
  faultWindows.some((window) => window.effects.includes(harm) && window.from <= to && window.to >= from);

/** Pass `sends`, keyed by id prefix, where the workers' log cannot tell a second publish from a redelivery. */
export async function gatherFacts(
  attempts: Attempt[],
  eventLog: WorkerEvent[],
  redis: Redis,
  faultWindows: FaultWindow[],
  sends?: Map<string, number>,
) {
  const byPrefix = groupBy(eventLog, ({ id }) => idPrefix(id));
  const facts = new Map<Attempt, Facts>();
  for (const part of chunks(attempts, 500)) {
    const entries = part.map(({ token = '' }) => byPrefix.get(idPrefix(token)) ?? []);
    const ids = part.map((it, at) => lastTaskId(it, entries[at]!));
    const values = await redis.mget(ids.map((id) => `celery-task-meta-${id}`));
    for (const [at, attempt] of part.entries()) {
      const fresh = entries[at]!.filter(
        (it) => it.event === 'began' && it.task === 'work' && !it.redelivered,
      );
      facts.set(attempt, {
        entries: entries[at]!,
        stored: JSON.parse(values[at] ?? '{}').status,
        sends: sends ? (sends.get(idPrefix(attempt.token ?? '')) ?? 0) : fresh.length,
        faultWindows,
      });
    }
  }
  return facts;
}
