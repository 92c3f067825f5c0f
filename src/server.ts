import type { Transport } from '@modelcontextprotocol/server';
import { CeleryBackend } from './celery/backend.js';
import { teamRedis } from './celery/connect.js';
import type { CelerySettings } from './celery/settings.js';
import { toolProblems, toolWarnings } from './celery/tool-checks.js';
import { McpCeleryError, problemsOf, refuse } from './common/errors.js';
import { log } from './common/log.js';
import { shrug } from './common/time.js';
import { listing } from './exposure/call.js';
import { hostWarnings } from './exposure/hosts.js';
import { PollingExposureStrategy } from './exposure/polling.js';
import { ToolRegistry } from './exposure/registry.js';
import type { Access } from './exposure/service.js';
import { createSession } from './exposure/session.js';
import type { ExposureStrategy, GeneratedTool } from './exposure/strategy.js';
import { subscriber } from './exposure/subscribe.js';
import type { TaskBackend } from './jobs/backend.js';
import { Jobs } from './jobs/jobs.js';
import { openLedger } from './jobs/ledger/open.js';
import { checkSettings, checkTool } from './manifest/check.js';
import { loadManifest, type ServerOptions, type ToolOptions } from './options.js';
import { serveConnection, stdioTransport, type Serving } from './transport/stdio.js';

const LOCAL_CALLER = 'local';
const DEFAULT_RESULT_TTL = 86_400;
/** Late enough not to slow the client's first requests. */
const CHECK_AFTER_MS = 1000;

/**
 * An MCP server whose tools run background tasks.
 *
 * @example
 * const server = new AsyncToolServer({ name: 'reports', celery: { broker_url, result_backend } });
 * server.registerAsyncTool({ task: 'reports.generate_report', name: 'generate_report', inputSchema });
 * await server.run();
 */
export class AsyncToolServer {
  readonly registry = new ToolRegistry();
  private readonly backend: TaskBackend;
  private readonly celery: CelerySettings;
  private readonly strategy: ExposureStrategy;
  private running: { serving: Serving; stopped: Promise<void> } | undefined;

  constructor(private readonly options: ServerOptions) {
    const { name, celery, backend, strategy, defaultCancel, stateUrl, tracebacks, maxResultChars } = options;
    if (!celery === !backend)
      throw new McpCeleryError('Give the server either `celery` settings or a `backend`.');
    refuse([
      ...checkSettings({
        name,
        celery: { ...celery },
        default_cancel: defaultCancel,
        state_url: stateUrl,
        tracebacks,
        max_result_chars: maxResultChars,
      }),
      ...problemsOf(['state_url'], () => openLedger('', stateUrl)),
    ]);
    this.backend = backend ?? new CeleryBackend(celery ?? {});
    this.celery = this.backend instanceof CeleryBackend ? this.backend.settings : {};
    this.strategy = strategy ?? new PollingExposureStrategy();
  }

  /** @throws McpCeleryError that lists every mistake in the manifest. */
  static fromManifest(path: string): AsyncToolServer {
    const { options, tools } = loadManifest(path);
    const server = new AsyncToolServer(options);
    for (const tool of tools) server.registerAsyncTool(tool);
    return server;
  }

  /** Exposes a task. @throws McpCeleryError for a bad option or a name that is taken. */
  registerAsyncTool({ strategy = this.strategy, ...options }: ToolOptions): this {
    const name = options.name ?? options.task?.replace(/[^\w-]/g, '_');
    const tool = { ...options, name, cancel: options.cancel ?? this.options.defaultCancel };
    refuse(checkTool(tool));
    refuse(toolProblems(tool, this.celery));
    for (const warning of toolWarnings(tool, this.celery)) log.warn(warning);
    const tracked = this.backend.tracks?.(tool) ?? !tool.ignoreResult;
    this.registry.register({ ...tool, ignoreResult: !tracked }, strategy);
    return this;
  }

  /** Adds an ordinary MCP tool, which runs in this process. */
  registerTool(tool: GeneratedTool): this {
    this.registry.add(tool);
    return this;
  }

  /** Serves over stdio, or over the given transport. Resolves when the client has gone and all is closed. */
  async run({ transport }: { transport?: Transport } = {}): Promise<void> {
    if (this.running) throw new McpCeleryError('A server runs once. Make a new one to run again.');
    const { name = 'mcp-celery', stateUrl, tracebacks = false, maxResultChars = 25_000 } = this.options;
    const { celery } = this;
    const ledger = openLedger(name, stateUrl, teamRedis(celery));
    const jobs = new Jobs(this.backend, ledger, celery.result_expires || DEFAULT_RESULT_TTL);
    const access: Access = {
      name,
      registry: this.registry,
      jobs,
      tracebacks,
      maxResultChars,
      caller: LOCAL_CALLER,
    };
    const serving = serveConnection(
      { createSession: (era) => createSession(access, era), subscribe: subscriber(access) },
      transport ?? stdioTransport(),
    );
    const check = setTimeout(() => void this.warn(name).catch(shrug), CHECK_AFTER_MS);
    const stopped = serving.ended.then(() => {
      clearTimeout(check);
      return jobs.close();
    });
    this.running = { serving, stopped };
    await stopped;
  }

  /** Stops serving. Jobs go on, and their tokens work with the next server of this name. */
  async close(): Promise<void> {
    await this.running?.serving.close();
    await this.running?.stopped;
  }

  private async warn(name: string): Promise<void> {
    for (const warning of hostWarnings(name, this.registry.tools().map(listing))) log.warn(warning);
    for (const warning of (await this.backend.check?.(this.registry.list())) ?? []) log.warn(warning);
  }
}
