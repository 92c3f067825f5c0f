import type { CelerySettings } from '../../celery/settings.js';
import { BASE_METHODS, basesOf, SCHEMA_HEADER, skippedLockWarning } from '../../celery/task-bases.js';
import { canAbort } from '../../celery/tool-checks.js';
import type { Draft, DraftTask } from '../draft.js';

/** celery-once's default lock timeout. Also used for a celery-singleton lock that never expires. */
const DEFAULT_LOCK_SECONDS = 3600;
const MAX_DURATION_SECONDS = 315_360_000;

const TENANT_NOTE = `TODO: add headers: { ${SCHEMA_HEADER}: SCHEMA }, or bind it with { $claim: NAME }. Without it the task runs in the public schema.`;
const ABORTABLE_NOTE =
  'Consider abortable: true for this AbortableTask. A cancel then stores ABORTED instead of sending SIGTERM, so the bridge needs write access to the result backend.';
const DEDUPLICATE_NOTE =
  "deduplicate approximates that lock. It compares all arguments of one caller's calls, and returns the first job for this long, even after that job has completed.";

function withBaseAdvice({ attributes = [], lock_seconds: seconds, ...task }: DraftTask): DraftTask {
  const [notes, options] = [[...(task.notes ?? [])], { ...task.options }];
  for (const base of basesOf((name) => attributes.includes(name))) {
    if (base === 'tenant') notes.push(TENANT_NOTE);
    else if (base === 'abortable') notes.push(ABORTABLE_NOTE);
    else if (base !== 'batches') {
      notes.push(skippedLockWarning(base), DEDUPLICATE_NOTE);
      options.deduplicate = Math.min(
        seconds || Number(options.time_limit) || DEFAULT_LOCK_SECONDS,
        MAX_DURATION_SECONDS,
      );
    }
  }
  return { ...task, notes, options };
}

/**
 * Adds notes and options for the tasks' base classes. App-level notes are added too, since only those appear in the
 * summary.
 */
export function withBases(draft: Draft): Draft {
  const abortable = canAbort(draft.celery as CelerySettings);
  const tasks = draft.tasks.map((task) => ({
    ...task,
    attributes: task.attributes?.filter((name) => abortable || name !== BASE_METHODS.abortable),
  }));
  const bases = basesOf((name) => tasks.some(({ attributes }) => attributes?.includes(name)));
  const notes = bases.map((base) => {
    if (base === 'tenant')
      return `Give each tool the header ${SCHEMA_HEADER}. The app uses tenant-schemas-celery, so without it jobs run in the public schema.`;
    if (base === 'batches')
      return 'Review the tools of celery-batches tasks. Their jobs cannot be cancelled, and have an outcome only if the task stores one.';
    return base === 'abortable'
      ? 'Consider abortable: true for the tools of AbortableTasks. Without it, a cancel stops them with SIGTERM.'
      : `Jobs from the bridge skip the locks of ${base}. Those tools have deduplicate instead.`;
  });
  return { ...draft, notes: [...(draft.notes ?? []), ...notes], tasks: tasks.map(withBaseAdvice) };
}
