import { basesOf, SCHEMA_HEADER, skippedLockWarning, type TaskBase } from '../../celery/task-bases.js';
import type { AsyncToolDef } from '../../jobs/tool.js';
import { warning, type Finding } from '../finding.js';
import { takersOf, type Deployment } from './tools.js';

function* adviceFor(tool: AsyncToolDef, bases: TaskBase[]): Generator<[message: string, fix: string]> {
  const { name, headers = {}, abortable = false, cancel, deduplicate } = tool;
  for (const library of bases.filter((base) => base.startsWith('celery-'))) {
    yield [
      `The task of ${name} has a lock. ${skippedLockWarning(library)}`,
      deduplicate
        ? "Check that it may run twice at once: deduplicate covers only one caller's calls to the bridge."
        : `Set tools.${name}.deduplicate, which covers one caller's calls to the bridge.`,
    ];
  }
  if (bases.includes('tenant') && !headers[SCHEMA_HEADER]) {
    yield [
      `The task of ${name} uses tenant-schemas-celery, and its jobs would run in the public schema.`,
      `Set tools.${name}.headers.${SCHEMA_HEADER} to a schema, which may be the public one, or bind it to a claim.`,
    ];
  }
  if (cancel === false || abortable === bases.includes('abortable')) return;
  yield abortable
    ? [
        `The task of ${name} is no AbortableTask, so a cancel may not stop it.`,
        `Remove tools.${name}.abortable.`,
      ]
    : [
        `The task of ${name} is an AbortableTask, and a cancel does not ask it to abort.`,
        `Set tools.${name}.abortable to true, and let the bridge write to the result backend.`,
      ];
}

/** Tasks whose base class expects something of its senders. */
export function* checkBases(deployment: Deployment): Generator<Finding> {
  for (const tool of deployment.tools) {
    for (const { tasks } of takersOf(tool, deployment)) {
      const attributes = tasks.get(tool.task);
      if (!attributes) continue;
      const bases = basesOf((name) => name in attributes);
      for (const [message, fix] of adviceFor(tool, bases)) yield warning('tasks', message, fix);
    }
  }
}
