import { basesOf, SCHEMA_HEADER, skippedLockWarning } from '../../celery/task-bases.js';
import type { Draft, DraftTask } from '../draft.js';

/** celery-once's own default. A lock of celery-singleton need not expire at all. */
const LOCK_SECONDS = 3600;
const MAX_SECONDS = 315_360_000;

const TENANT = `TODO: add headers: { ${SCHEMA_HEADER}: SCHEMA }, or bind it with { $claim: NAME }. Without it the task runs in the public schema.`;
const ABORTABLE =
  'It is an AbortableTask, and a cancel sends it SIGTERM. With abortable: true a cancel stores ABORTED in the result backend instead, which the bridge must then be allowed to write.';
const DEDUPLICATE =
  "deduplicate is the nearest to that lock. It compares all arguments of one caller's calls, and gives the first job for this long even after it has completed.";

function advised({ attributes = [], lock_seconds: seconds, ...task }: DraftTask): DraftTask {
  const [notes, options] = [[...(task.notes ?? [])], { ...task.options }];
  for (const base of basesOf((name) => attributes.includes(name))) {
    if (base === 'tenant') notes.push(TENANT);
    else if (base === 'abortable') notes.push(ABORTABLE);
    else {
      notes.push(skippedLockWarning(base), DEDUPLICATE);
      options.deduplicate = Math.min(seconds || Number(options.time_limit) || LOCK_SECONDS, MAX_SECONDS);
    }
  }
  return { ...task, notes, options };
}

/** The draft with what its tasks' base classes call for. The summary shows only the draft's own notes. */
export function withBases(draft: Draft): Draft {
  const bases = basesOf((name) => draft.tasks.some(({ attributes }) => attributes?.includes(name)));
  const notes = bases.map((base) => {
    if (base === 'tenant')
      return `The app uses tenant-schemas-celery. A tool's jobs run in the public schema until it has the header ${SCHEMA_HEADER}.`;
    return base === 'abortable'
      ? 'Some tasks are AbortableTasks, which a cancel stops with SIGTERM unless their tools have abortable: true.'
      : `Jobs from the bridge skip the locks of ${base}. Those tools have deduplicate instead.`;
  });
  return { ...draft, notes: [...(draft.notes ?? []), ...notes], tasks: draft.tasks.map(advised) };
}
