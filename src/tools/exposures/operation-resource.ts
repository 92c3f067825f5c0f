import type { AsyncToolDef } from '../../jobs/tool.js';
import { taskTool } from '../job-tools.js';
import { DEFAULT_MAX_WAIT } from '../replies/render.js';
import type { ExposureStrategy, GeneratedTool, StrategyOptions } from '../strategy.js';

/**
 * The `tasks` exposure: one tool for each task, answered with an MCP task whose result is also a resource.
 *
 * @example
 * new AsyncToolServer({ celery, strategy: new OperationResourceStrategy({ notifications: true }) });
 */
export class OperationResourceStrategy implements ExposureStrategy {
  readonly notifications: boolean;
  readonly instructions =
    'Tools run as background jobs. If a reply names an mcp://results/ resource, read it for the outcome. ' +
    'Never start a job again because it is slow.';

  constructor({ notifications = false }: StrategyOptions = {}) {
    this.notifications = notifications;
  }

  generateTools(tool: AsyncToolDef): GeneratedTool[] {
    return [taskTool(tool, DEFAULT_MAX_WAIT)];
  }
}
