import type { AsyncToolDef } from '../../jobs/tool.js';
import { taskTool } from '../job-tools.js';
import { DEFAULT_MAX_WAIT } from '../replies/render.js';
import { SHARED_NEXT_TOOLS, SHARED_TOOLS } from '../shared-tools.js';
import type { ExposureStrategy, GeneratedTool, StrategyOptions } from '../strategy.js';

const DEFAULT_START_WAIT_SECONDS = 20;

/**
 * One tool for each task, and four shared tools. A client that supports MCP tasks gets a task. Other clients get the
 * result if it comes soon, and otherwise a token.
 */
export class AdaptiveExposureStrategy implements ExposureStrategy {
  readonly notifications: boolean;
  readonly sharedTools = SHARED_TOOLS;
  readonly instructions =
    'Tools run as background jobs. A quick one returns its result. A slow one returns a token: pass it to ' +
    `job_status with wait: ${DEFAULT_MAX_WAIT}, and repeat until the job ends. Never start a job again because it is ` +
    'slow or a call timed out: job_list finds it.';

  constructor({ notifications = false }: StrategyOptions = {}) {
    this.notifications = notifications;
  }

  generateTools(tool: AsyncToolDef): GeneratedTool[] {
    return [taskTool(tool, DEFAULT_START_WAIT_SECONDS, SHARED_NEXT_TOOLS)];
  }
}
