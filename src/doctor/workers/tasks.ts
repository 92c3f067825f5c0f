import { ackOptionsOf, redeliveredAfter } from '../../celery/acks.js';
import {
  basesOf,
  batchesProblem,
  SCHEMA_HEADER,
  skippedLockWarning,
  type TaskBase,
} from '../../celery/task-bases.js';
import { unregisteredWarning } from '../../celery/tool-checks.js';
import type { WorkerReport } from '../../celery/workers/reports.js';
import { isObject } from '../../common/json.js';
import type { AsyncToolDef } from '../../jobs/tool.js';
import { toToolDef } from '../../manifest/tools.js';
import { error, warning, type Finding } from '../finding.js';
import { consumersOf, ownerOf, wouldLoad, type Deployment } from './deployment.js';

export function* checkTasks(deployment: Deployment): Generator<Finding> {
  const names = new Set(deployment.workers.flatMap(({ tasks }) => [...tasks.keys()]));
  for (const tool of deployment.tools) {
    const unknown = unregisteredWarning(tool, names);
    if (unknown)
      yield (deployment.partial ? warning : error)(
        'tasks',
        unknown,
        `Correct tools.${tool.name}.task, or have the workers import its module.`,
      );
    if (!names.has(tool.task)) continue;
    for (const { name, tasks } of consumersOf(tool, deployment)) {
      if (tasks.has(tool.task)) continue;
      yield error(
        'tasks',
        `${name} takes the jobs of ${tool.name}, but has no task "${tool.task}", so they would fail there.`,
        `Give tools.${tool.name} a queue that only workers with the task consume.`,
      );
    }
  }
}

/** A protocol 1 message has no field for the rest of a chain. */
export function* checkProtocol(deployment: Deployment): Generator<Finding> {
  for (const step of deployment.tools.filter(({ name }) => name.includes('.workflow'))) {
    for (const { name, conf } of consumersOf(step, deployment)) {
      if (conf.task_protocol !== 1) continue;
      yield error(
        'tasks',
        `${name} publishes tasks with protocol 1, and would drop the later steps of ${step.name.split('.')[0]}.`,
        'Set task_protocol to 2 on the workers.',
      );
    }
  }
}

function* adviceFor(
  tool: AsyncToolDef,
  bases: TaskBase[],
  deployment: Deployment,
): Generator<[message: string, fix: string]> {
  const { name, headers = {}, abortable = false, cancel, deduplicate } = tool;
  const owner = ownerOf(tool, deployment);
  for (const library of bases.filter((base) => base.startsWith('celery-'))) {
    yield [
      `The task of ${name} has a lock. ${skippedLockWarning(library)}`,
      deduplicate
        ? "Check that the task may run twice at once: deduplicate covers only one caller's calls to the bridge."
        : `Set tools.${owner.name}.deduplicate, which covers one caller's calls to the bridge.`,
    ];
  }
  if (bases.includes('tenant') && !headers[SCHEMA_HEADER]) {
    yield [
      `The task of ${name} uses tenant-schemas-celery, and its jobs would run in the public schema.`,
      `Set tools.${name}.headers.${SCHEMA_HEADER} to a schema, which may be the public one, or bind it to a claim.`,
    ];
  }
  if (bases.includes('batches') && cancel !== false) {
    yield [
      `The task of ${name} uses celery-batches, which runs a revoked request anyway.`,
      `Set tools.${owner.name}.cancel to false.`,
    ];
  }
  if (cancel === false || abortable === bases.includes('abortable')) return;
  if (abortable) {
    yield [
      `The task of ${name} is not an AbortableTask, so a cancel may not stop it.`,
      `Remove tools.${name}.abortable.`,
    ];
  } else if (!owner.workflow && wouldLoad(owner, { abortable: true }, deployment.settings)) {
    const conflict = tool.terminate ? `, remove tools.${name}.terminate` : '';
    yield [
      `The task of ${name} is an AbortableTask, and a cancel does not ask it to abort.`,
      `Set tools.${name}.abortable to true${conflict}, and let the bridge write to the result backend.`,
    ];
  }
}

/** Checks tasks whose base class needs something from the publisher, such as a lock or a header. */
export function* checkBases(deployment: Deployment): Generator<Finding> {
  for (const tool of deployment.tools) {
    for (const { tasks } of consumersOf(tool, deployment)) {
      const attributes = tasks.get(tool.task);
      if (!attributes) continue;
      const bases = basesOf((name) => name in attributes);
      const [problem, remedy] =
        (bases.includes('batches') && batchesProblem(tool.callback, tool.name.includes('.workflow'))) || [];
      if (remedy) yield error('tasks', `The task of ${tool.name} is a batch task, and ${problem}.`, remedy);
      for (const [message, fix] of adviceFor(tool, bases, deployment)) yield warning('tasks', message, fix);
    }
  }
}

/** Compares which failures the workers redeliver with what the manifest says. */
export function* checkAcks(deployment: Deployment): Generator<Finding> {
  for (const tool of deployment.tools) {
    const owner = ownerOf(tool, deployment);
    const declared = redeliveredAfter(tool, deployment.settings) ?? [];
    for (const { name, tasks } of consumersOf(tool, deployment)) {
      const attributes = tasks.get(tool.task);
      if (!attributes) continue;
      const options = ackOptionsOf((option) => attributes[option]);
      const actual = redeliveredAfter(toToolDef(tool.name, options), {}) ?? [];
      if (actual.some((kind) => !declared.includes(kind))) {
        const edits = Object.entries(options).map(([key, value]) => `tools.${owner.name}.${key} to ${value}`);
        yield warning(
          'tasks',
          `On ${name} the task of ${tool.name} can be redelivered after its hard time limit. The reply would say FAILED, and not that the job runs again.`,
          `Set ${edits.join(', and set ')}.`,
        );
      } else if (declared.length > actual.length && !owner.workflow) {
        yield warning(
          'tasks',
          `On ${name} the task of ${tool.name} is not redelivered after its hard time limit, but the reply would say that it may be.`,
          `Set tools.${owner.name}.acks_late to false.`,
        );
      }
    }
  }
}

/** Celery 5.2 does not report the pool's class. Only prefork reports `max-tasks-per-child`; solo reports null. */
function canTerminate({ stats: { pool }, version = 0 }: WorkerReport): boolean {
  if (!isObject(pool) || pool['max-tasks-per-child']) return true;
  const implementation = typeof pool.implementation === 'string' ? pool.implementation : '';
  return /gevent|eventlet/.test(implementation) && version >= 50_500;
}

export function* checkPools(deployment: Deployment): Generator<Finding> {
  const stoppable = deployment.tools.filter(
    ({ cancel, terminate, abortable }) => cancel !== false && terminate !== false && !abortable,
  );
  for (const worker of stoppable.flatMap((tool) => consumersOf(tool, deployment))) {
    if (canTerminate(worker)) continue;
    yield warning(
      'pool',
      `The pool of ${worker.name} cannot terminate a running task, so a cancel only stops a task that has not started.`,
      'Run the worker with --pool prefork, or set terminate: false on its tools.',
    );
  }
}
