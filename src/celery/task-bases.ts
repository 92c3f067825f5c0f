/** The task base classes that change how a task must be published or stopped, each with a member that identifies it. */
export const BASE_METHODS = {
  // The library's own spelling.
  'celery-singleton': 'aquire_lock',
  'celery-once': 'unlock_before_run',
  abortable: 'is_aborted',
  batches: 'flush_every',
  tenant: 'get_tenant_for_schema',
} as const;

export type TaskBase = keyof typeof BASE_METHODS;

export function basesOf(has: (attribute: string) => boolean): TaskBase[] {
  return (Object.keys(BASE_METHODS) as TaskBase[]).filter((base) => has(BASE_METHODS[base]));
}

export const SCHEMA_HEADER = '_schema_name';

/** Why a tool cannot work with a celery-batches task, whose worker ignores a message's links and chain. */
export function batchesProblem(
  callback: unknown,
  isStep: boolean,
): [problem: string, fix: string] | undefined {
  if (isStep) return ['celery-batches does not continue a workflow', 'Give the task a tool of its own.'];
  return callback ? ['celery-batches sends no callbacks', 'Set callback to false on the tool.'] : undefined;
}

export function skippedLockWarning(library: string): string {
  return (
    `${library} takes its lock in the Python sender, so jobs from the bridge skip it and can run beside an equal task. ` +
    'Their worker still releases that lock, even if a Python sender holds it for another run.'
  );
}
