import { CeleryBackend } from '../celery/backend.js';
import { countdownWarnings } from '../celery/tool-checks.js';
import type { Transport } from '@modelcontextprotocol/server';
import { LOCAL_CALLER } from '../common/caller.js';
import { closeAfter } from '../common/connection/closing.js';
import { log } from '../common/log.js';
import { logAndIgnore } from '../common/time.js';
import type { Jobs } from '../jobs/jobs.js';
import type { Ledger } from '../jobs/ledger/ledger.js';
import { endpointFor } from '../mcp/endpoint.js';
import type { HttpServing } from '../mcp/http/serve.js';
import type { HttpSettings, Listen } from '../mcp/http/settings.js';
import { listing } from '../mcp/listing.js';
import { OpenCalls } from '../mcp/timeouts/open-calls.js';
import { serveConnection } from '../mcp/transport/connection.js';
import type { Serving } from '../mcp/transport/endpoint.js';
import { StdioTransport } from '../mcp/transport/stdio.js';
import { hostWarnings } from '../tools/hosts.js';
import type { OperatorService } from '../tools/operator/service.js';
import type { Service } from '../tools/service.js';
import { assemble, type ServerParts } from './assemble.js';

/** Late enough not to slow the client's first requests. */
const CHECK_AFTER_MS = 1000;

export interface RunOptions {
  /** Serve Streamable HTTP, and not stdio. */
  http?: Listen;
  /** Serve one client over this transport, and not stdio. */
  transport?: Transport;
  /** In place of the option `maxWait`. */
  maxWait?: number;
}

/** A server while it runs. */
export class Runtime {
  readonly stopped: Promise<void>;
  private readonly jobs: Jobs;
  private readonly ledger: Ledger;
  private readonly service: Service;
  private readonly serving: Promise<Serving | HttpServing>;
  private readonly limits: ReturnType<typeof assemble>['limits'];

  constructor(
    private readonly parts: ServerParts,
    { http, transport, maxWait = parts.options.maxWait }: RunOptions,
  ) {
    const { jobs, service, ledger, limits, operatorService } = assemble(
      { ...parts, options: { ...parts.options, maxWait } },
      http ? 'http' : 'stdio',
    );
    [this.jobs, this.ledger, this.service, this.limits] = [jobs, ledger, service, limits];
    const calls = new OpenCalls(jobs, ledger, service.maxWait);
    this.serving = http
      ? this.serveHttp(http, calls, operatorService)
      : Promise.resolve(
          serveConnection(
            endpointFor({ ...this.service, caller: LOCAL_CALLER }, calls),
            transport ?? new StdioTransport(limits.max_request_bytes),
          ),
        );

    const check = setTimeout(() => this.warn(), CHECK_AFTER_MS);
    const ended = this.serving.then((serving) => serving.ended).finally(() => clearTimeout(check));
    this.stopped = closeAfter(jobs, ended);
  }

  /** Held calls answer at once with where their jobs stand, so that no client is left without its token. */
  async close(): Promise<void> {
    await this.jobs.drain();
    await this.serving.then(
      (serving) => serving.close(),
      () => {},
    );
    await this.stopped.catch(() => {});
  }

  async reconfigure(settings: HttpSettings = {}): Promise<void> {
    const serving = await this.serving;
    if ('reconfigure' in serving) serving.reconfigure(settings);
  }

  /** Logs what will keep tools from working. */
  warn(): void {
    const { name, registry } = this.service;
    const logAll = (warnings: string[]): void => warnings.forEach((warning) => log.warn(warning));
    logAll(
      hostWarnings(
        name,
        registry.tools().map((tool) => listing(tool, this.service.maxWait)),
      ),
    );
    countdownWarnings(registry.list(), this.parts.celery).then(logAll, logAndIgnore);
    this.parts.backend.check?.(registry.list()).then(logAll, logAndIgnore);
    this.ledger.risk?.().then((risk) => risk && log.warn(`${risk.message} ${risk.fix}`), logAndIgnore);
  }

  private async serveHttp(
    listen: Listen,
    calls: OpenCalls,
    operatorService: OperatorService,
  ): Promise<HttpServing> {
    const { serveHttp } = await import('../mcp/http/serve.js');
    const { OperatorConsole, QueueMonitor } = await import('../console/index.js');
    if (!this.ledger.shared) {
      log.warn(
        'The job ledger is local to this machine, so run only one replica: others would answer not_found for its jobs. ' +
          'For several replicas, set state_url to a Redis that they share.',
      );
    }
    const { service, jobs, limits } = this;
    const { backend, celery } = this.parts;
    const queues = new QueueMonitor(backend instanceof CeleryBackend ? celery : undefined, service.registry);
    const operatorConsole = new OperatorConsole(service.name, operatorService, queues);
    // With every field in place, a copy for each request is quick.
    const stateless = {
      ...service,
      stateless: true,
      caller: LOCAL_CALLER,
      session: undefined,
      userAgent: undefined,
      arrivedAt: 0,
    };
    const serving = await serveHttp(
      {
        jobs,
        endpoint: (from) => endpointFor(Object.assign({ ...stateless }, from), calls),
        serveConsole: (...request) => operatorConsole.serve(...request),
        heldCalls: () => service.holds.total,
        toolScopes: () => service.registry.list().flatMap((tool) => tool.scopes ?? []),
        maxRequestBytes: limits.max_request_bytes,
        maxSubscriptions: limits.max_subscriptions,
      },
      listen,
      this.parts.options.http ?? {},
    );
    return { ...serving, ended: closeAfter(queues, serving.ended) };
  }
}
