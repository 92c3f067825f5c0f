import { receives, routeFor } from '../../celery/messages/routing.js';
import type { CelerySettings } from '../../celery/settings.js';
import { toolProblems } from '../../celery/tool-checks.js';
import type { WorkerReport } from '../../celery/workers/reports.js';
import type { AsyncToolDef } from '../../jobs/tool.js';

/** The running workers, and what the manifest says. */
export interface Deployment {
  settings: CelerySettings;
  /** The manifest's tools, with each workflow replaced by its steps. */
  tools: AsyncToolDef[];
  /** The manifest's tools as they are declared. */
  declared: AsyncToolDef[];
  /** Whether the bridge depends on the result backend for this tool's outcomes. */
  usesResultBackend: (tool: AsyncToolDef) => boolean;
  workers: WorkerReport[];
  /** Some workers may not have replied. A task or queue that `workers` lack may exist on one of those. */
  partial: boolean;
}

/** The tool itself, or the workflow's tool for a step. Most keys can be set only there. */
export function ownerOf({ name }: AsyncToolDef, { declared }: Deployment): AsyncToolDef {
  return declared.find((tool) => tool.name === name.split('.')[0])!;
}

/** Whether a declared tool would still load with these changes. A fix must not advise what the manifest refuses. */
export function wouldLoad(
  tool: AsyncToolDef,
  changes: Partial<AsyncToolDef>,
  settings: CelerySettings,
): boolean {
  return toolProblems({ ...tool, ...changes }, settings).length === 0;
}

/** The workers that consume a tool's queue. */
export function allConsumersOf(tool: AsyncToolDef, { settings, workers }: Deployment): WorkerReport[] {
  const route = routeFor(tool, settings);
  return workers.filter(({ queues }) => queues.some((queue) => receives(queue, route)));
}

/** The consumers of a tool's queue whose reports are reliable: complete, and under a unique worker name. */
export function consumersOf(tool: AsyncToolDef, deployment: Deployment): WorkerReport[] {
  return allConsumersOf(tool, deployment).filter(({ shared, complete }) => complete && !shared);
}

/** The workers whose results the bridge reads from the result backend. */
export function resultProducers(deployment: Deployment): WorkerReport[] {
  const tracked = deployment.tools.filter(deployment.usesResultBackend);
  return [...new Set(tracked.flatMap((tool) => consumersOf(tool, deployment)))];
}
