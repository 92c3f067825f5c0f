import type { Redis } from 'ioredis';
import { chunks, groupBy } from '../../../src/common/batch.js';
import type { Attempt } from '../load/agents.js';
import type { Harm } from '../rig/faults.js';
import { isWorkflow } from '../rig/manifest.js';
import type { Entry } from '../rig/workers.js';

/** A fault, from its strike until both replicas took jobs again. */
export interface Span {
  name: string;
  harms: Harm[];
  from: number;
  to: number;
}

/** What is known of one token without asking a bridge. */
export interface Facts {
  /** The workers' record of its tasks. */
  entries: Entry[];
  /** The state that Celery's backend has for the task that gives its result. */
  stored?: string;
  /** How often its message came from outside Celery. */
  sends: number;
  spans: Span[];
}

/** What a token shares with the ids of its steps. */
export const stem = (id: string) => id.slice(0, -3);

export const lastTask = ({ tool }: Attempt) => (isWorkflow(tool) ? 'last' : 'work');

export const strikes = (spans: Span[], harm: Harm, from: number, to: number) =>
  spans.some((span) => span.harms.includes(harm) && span.from <= to && span.to >= from);

/** `sends` counts by stem, where the workers' record cannot tell a second send from a second delivery. */
export async function gather(
  attempts: Attempt[],
  record: Entry[],
  redis: Redis,
  spans: Span[],
  sends?: Map<string, number>,
) {
  const byStem = groupBy(record, ({ id }) => stem(id));
  const facts = new Map<Attempt, Facts>();
  for (const part of chunks(attempts, 500)) {
    const entries = part.map(({ token = '' }) => byStem.get(stem(token)) ?? []);
    const ids = part.map((it, at) => entries[at]!.find(({ task }) => task === lastTask(it))?.id ?? it.token);
    const values = await redis.mget(ids.map((id) => `celery-task-meta-${id}`));
    for (const [at, attempt] of part.entries()) {
      const fresh = entries[at]!.filter((it) => it.event === 'began' && it.task === 'work' && !it.again);
      facts.set(attempt, {
        entries: entries[at]!,
        stored: JSON.parse(values[at] ?? '{}').status,
        sends: sends ? (sends.get(stem(attempt.token ?? '')) ?? 0) : fresh.length,
        spans,
      });
    }
  }
  return facts;
}
