import { stepTool, type AsyncToolDef } from '../../jobs/tool.js';
import { valueAt } from '../../manifest/path.js';
import type { WorkflowNode } from '../../manifest/types.js';
import { chordsIn, lastStepsIn } from '../../manifest/workflow/nodes.js';
import { isRedisUrl } from '../../redis/url.js';
import { error, warning, type Finding } from '../finding.js';
import { consumersOf, ownerOf, type Deployment } from './deployment.js';

/** From Celery 5.6.3, the message's `ignore_result` header overrides the task's own setting. */
const HEADER_OVERRIDES_FROM_VERSION = 50_603;
const STORE_THE_RESULT = 'Take ignore_result=True off the task, or upgrade the worker to Celery 5.6.3';

/**
 * What goes wrong if a task stores no result, and the fix. Nothing does for most steps of a workflow: the value
 * travels in the next step's message, and that step's state shows that this one succeeded.
 */
function harmOf(tool: AsyncToolDef, deployment: Deployment): { effect: string; fix: string } | undefined {
  const owner = ownerOf(tool, deployment);
  const { name, workflow, follow } = owner;
  const effect = 'jobs that succeed would end with outcome_unknown';
  const endsWithTool = (node: WorkflowNode): boolean =>
    lastStepsIn(node).some((step) => stepTool(owner, step).name === tool.name);
  if (!workflow || endsWithTool(workflow)) {
    if (follow) return { effect, fix: `${STORE_THE_RESULT}, since follow reads that result.` };
    return { effect, fix: `Set tools.${name}.${workflow ? 'callback to result' : 'ignore_result to true'}.` };
  }
  // Redis collects a chord's results by itself. The other backends read each member's record.
  if (isRedisUrl(deployment.settings.result_backend ?? '')) return undefined;
  const inChord = chordsIn(workflow).some((path) => endsWithTool(valueAt(workflow, path) as WorkflowNode));
  return inChord
    ? { effect: 'the step after its group would never start', fix: `${STORE_THE_RESULT}.` }
    : undefined;
}

/** Finds tasks that ignore their result although the bridge or a chord waits for one. */
export function* checkIgnoreResult(deployment: Deployment): Generator<Finding> {
  for (const tool of deployment.tools.filter(deployment.usesResultBackend)) {
    const harm = harmOf(tool, deployment);
    if (!harm) continue;
    const owner = ownerOf(tool, deployment);
    for (const { name, tasks, version } of consumersOf(tool, deployment)) {
      if (tasks.get(tool.task)?.ignore_result !== 'True') continue;
      const fact = `On ${name} the task of ${tool.name} ignores its result`;
      if (version === undefined) {
        yield warning('results', `${fact}. Before Celery 5.6.3, ${harm.effect}.`, harm.fix);
      } else if (version < HEADER_OVERRIDES_FROM_VERSION) {
        yield error('results', `${fact}, so ${harm.effect}.`, harm.fix);
      } else if (tool.ignoreResult === undefined) {
        const value = owner.workflow || owner.follow ? 'false' : 'true, or to false';
        yield warning(
          'results',
          `${fact}, but the bridge overrides that. If the task returns what cannot be serialized, the job fails after doing its work.`,
          `Set tools.${owner.name}.ignore_result to ${value} if the task returns plain data.`,
        );
      }
    }
  }
}
