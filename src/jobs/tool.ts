import { getOrCreate } from '../common/cache.js';
import type { ToolKeys, WorkflowNode } from '../manifest/types.js';
import { stepsIn } from '../manifest/workflow/nodes.js';

/** One task that agents may run. The options are those of a manifest's tool; durations are seconds. */
export interface AsyncToolDef extends ToolKeys {
  /** The name that the workers know the task by. A workflow has its tool's name here. */
  task: string;
  /** The name that agents see: letters, digits, `_` and `-`. */
  name: string;
}

/** Whether the outcomes of a registered tool's jobs will be known. */
export function isTracked({ callback, ignoreResult }: AsyncToolDef): boolean {
  return Boolean(callback) || !ignoreResult;
}

const stepsByTool = new WeakMap<AsyncToolDef, Map<WorkflowNode, AsyncToolDef>>();

/** A step has its tool's routing and time limits, unless it has its own. Its name is its path in the manifest. */
function asTool(tool: AsyncToolDef, step: WorkflowNode, path: (string | number)[]): AsyncToolDef {
  const routing = { queue: step.queue, exchange: step.exchange, routingKey: step.routing_key };
  const timeLimits = { timeLimit: step.time_limit, softTimeLimit: step.soft_time_limit };
  const isSet = (options: object): boolean => Object.values(options).some((value) => value !== undefined);
  return {
    ...tool,
    ...(isSet(routing) && routing),
    ...(isSet(timeLimits) && timeLimits),
    name: [tool.name, 'workflow', ...path].join('.'),
    task: step.task!,
    priority: step.priority ?? tool.priority,
    workflow: undefined,
    countdown: undefined,
  };
}

function toolsByStep(tool: AsyncToolDef): Map<WorkflowNode, AsyncToolDef> {
  const build = () =>
    new Map(stepsIn(tool.workflow!).map(([step, path]) => [step, asTool(tool, step, path)]));
  return getOrCreate(stepsByTool, tool, build);
}

/** One step of a tool's workflow, as a tool of its own. */
export function stepTool(tool: AsyncToolDef, step: WorkflowNode): AsyncToolDef {
  return toolsByStep(tool).get(step)!;
}

/** The tool, or each step of its workflow. */
export function stepTools(tool: AsyncToolDef): AsyncToolDef[] {
  return tool.workflow ? [...toolsByStep(tool).values()] : [tool];
}
