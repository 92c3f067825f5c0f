import type { CelerySettings } from '../../celery/settings.js';
import { canFollow } from '../../celery/workflow/checks.js';
import type { Draft } from '../draft.js';

const RETURNS = 'It returns the ids of tasks that it starts, so its job completes before their work is done.';
const FOLLOW = 'TODO: add follow: true, and the job ends when that work does, with its result.';
const CANNOT =
  'follow: true would wait for that work, but needs its result stored on Redis or with django-db, and not pickled. Declare the work as a workflow instead: see docs/workflows.md.';

/** The draft with advice for each task that returns the handle of other work. */
export function withFollowing(draft: Draft): Draft {
  const settings = draft.celery as CelerySettings;
  const tasks = draft.tasks.map(({ returns_async_result: returnsAsyncResult, ...task }) => {
    if (!returnsAsyncResult) return task;
    const ignored = task.options?.ignore_result as boolean | undefined;
    const possible = canFollow(settings, ignored) && settings.result_serializer !== 'pickle';
    return { ...task, notes: [...(task.notes ?? []), RETURNS, possible ? FOLLOW : CANNOT] };
  });
  return { ...draft, tasks };
}
