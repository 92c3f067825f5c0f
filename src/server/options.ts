import { settingsProblems, withReadableResults } from '../celery/connect.js';
import { withManifestDir } from '../celery/results/sql/index.js';
import type { CelerySettings } from '../celery/settings.js';
import { toolProblems } from '../celery/tool-checks.js';
import { problemsOf, type Problem } from '../common/errors.js';
import type { TaskBackend } from '../jobs/backend.js';
import { openLedger } from '../jobs/ledger/open.js';
import type { AsyncToolDef } from '../jobs/tool.js';
import { checkSettings } from '../manifest/check.js';
import { readManifest, type Manifest } from '../manifest/read.js';
import { toServerOptions, toSettings, toToolDef } from '../manifest/tools.js';
import type { Exposure, ServerKeys } from '../manifest/types.js';
import type { Origins } from '../manifest/yaml/values.js';
import { httpProblems } from '../mcp/http/settings.js';
import { notifyProblems } from '../notify/settings.js';
import { AdaptiveExposureStrategy } from '../tools/exposures/adaptive.js';
import { OperationResourceStrategy } from '../tools/exposures/operation-resource.js';
import { PollingExposureStrategy } from '../tools/exposures/polling.js';
import { ToolRegistry } from '../tools/registry.js';
import type { ExposureStrategy } from '../tools/strategy.js';

export const DEFAULT_NAME = 'mcp-celery';

/** The options of a server. An option that is also a manifest key has the same meaning. */
export interface ServerOptions extends ServerKeys {
  /** Give either this or `celery`. */
  backend?: TaskBackend;
  /** Default: a `PollingExposureStrategy`. */
  strategy?: ExposureStrategy;
}

export function optionProblems(options: ServerOptions): Problem[] {
  const problems = checkSettings({ ...toSettings(options), celery: { ...options.celery } });
  return problems.length > 0
    ? problems
    : [
        ...problemsOf(['state_url'], () => openLedger('', options.stateUrl)),
        ...httpProblems(options.http),
        ...notifyProblems(options.notify),
      ];
}

/** A task to register. Its name defaults to the task's, with `_` for each character that hosts refuse. */
export type ToolOptions = Omit<AsyncToolDef, 'name'> & { name?: string; strategy?: ExposureStrategy };

/** A workflow to register. Its name is required, since it has no single task. */
export type WorkflowOptions = Omit<ToolOptions, 'task'> &
  Required<Pick<AsyncToolDef, 'name' | 'workflow'>> & { task?: undefined };

/** A `follow` tool gets no callback: it would end the job at the first task, and `follow` needs a result backend anyway. */
export function callbackOf(
  tool: Pick<AsyncToolDef, 'callback' | 'follow'>,
  top: Pick<ServerOptions, 'callback'>,
): AsyncToolDef['callback'] {
  return tool.follow ? undefined : (tool.callback ?? top.callback);
}

type ExposedTool = AsyncToolDef & { strategy: ExposureStrategy };

function toolsOf(manifest: Manifest): ExposedTool[] {
  const options = { notifications: manifest.notifications };
  const strategies: Record<Exposure, ExposureStrategy> = {
    polling: new PollingExposureStrategy(options),
    adaptive: new AdaptiveExposureStrategy(options),
    tasks: new OperationResourceStrategy(options),
  };
  return Object.entries(manifest.tools).map(([name, tool]) => ({
    ...toToolDef(name, tool),
    cancel: tool.cancel ?? manifest.default_cancel,
    callback: callbackOf(tool, manifest),
    lostAfter: tool.lost_after ?? manifest.lost_after,
    liveView: tool.live_view ?? manifest.live_view,
    strategy: strategies[tool.exposure ?? manifest.exposure ?? 'polling'],
  }));
}

function settingsOf({ celery, callback, tools }: Manifest): CelerySettings {
  return callback || Object.values(tools).some((tool) => tool.callback)
    ? withReadableResults(celery)
    : celery;
}

/** The problems that the manifest's reader cannot find, since they need the Celery, HTTP or tool layer. */
function extraChecks(manifest: Manifest): Problem[] {
  const registry = new ToolRegistry();
  const settings = settingsOf(manifest);
  return [
    ...settingsProblems(settings),
    ...problemsOf(['state_url'], () => openLedger('', manifest.state_url)),
    ...httpProblems(manifest.http),
    ...notifyProblems(manifest.notify),
    ...toolsOf(manifest).flatMap(({ strategy, ...tool }) => [
      ...toolProblems(tool, settings),
      ...problemsOf(['tools', tool.name], () => registry.register(tool, strategy)),
    ]),
  ];
}

/** @internal Reads a manifest as the server options and tools that a program would pass. */
export function loadManifest(
  path: string,
  env?: NodeJS.ProcessEnv,
): { options: ServerOptions; tools: ExposedTool[]; warnings: string[]; origins: Origins } {
  const warnings: string[] = [];
  let origins: Origins = () => undefined;
  const manifest = readManifest(path, {
    extraChecks,
    env,
    warn: (line) => warnings.push(line),
    onOrigins: (found) => (origins = found),
  });
  return {
    options: { ...toServerOptions(manifest), celery: withManifestDir(settingsOf(manifest), path) },
    tools: toolsOf(manifest),
    warnings,
    origins,
  };
}
