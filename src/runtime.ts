import type { Transport } from '@modelcontextprotocol/server';
import { teamRedis } from './celery/connect.js';
import { brokerUrl, type CelerySettings } from './celery/settings.js';
import { LOCAL_CALLER } from './common/caller.js';
import type { Serving } from './common/endpoint.js';
import { log } from './common/log.js';
import { Quota } from './common/quota.js';
import { shrug } from './common/time.js';
import { listing } from './exposure/call.js';
import { endpointFor } from './exposure/endpoint.js';
import { hostWarnings } from './exposure/hosts.js';
import type { ToolRegistry } from './exposure/registry.js';
import type { Service } from './exposure/service.js';
import type { TaskBackend } from './jobs/backend.js';
import { Jobs } from './jobs/jobs.js';
import type { Ledger } from './jobs/ledger/ledger.js';
import { openLedger } from './jobs/ledger/open.js';
import { DEFAULT_NAME, type Limits, type ServerOptions } from './options.js';
import type { HttpServing } from './transport/http/serve.js';
import type { HttpSettings, Listen } from './transport/http/settings.js';
import { serveConnection } from './transport/connection.js';
import { StdioTransport } from './transport/stdio.js';

const DEFAULT_RESULT_TTL = 86_400;
/** Late enough not to slow the client's first requests. */
const CHECK_AFTER_MS = 1000;

const DEFAULT_LIMITS = {
  max_request_bytes: 4 * 1024 * 1024,
  max_result_size: 32 * 1024 * 1024,
  max_subscriptions: 100,
};
/** Over stdio, with its one local caller, these apply only where the manifest sets them. */
const HTTP_LIMITS: Limits = { rate_limit: '600/m', max_unfinished_jobs: 1000, max_held_calls: 1000 };

export interface RunOptions {
  /** Serve Streamable HTTP, and not stdio. */
  http?: Listen;
  /** Serve one client over this transport, and not stdio. */
  transport?: Transport;
}

export interface Parts {
  options: ServerOptions;
  registry: ToolRegistry;
  backend: TaskBackend;
  celery: CelerySettings;
}

/** The job model and the service over it, with the defaults of the way they will be served. */
export function assemble({ options, registry, backend, celery }: Parts, overHttp: boolean) {
  const {
    name = DEFAULT_NAME,
    stateUrl,
    tracebacks = false,
    maxResultChars = 25_000,
    audit = overHttp,
  } = options;
  const limits = { ...DEFAULT_LIMITS, ...(overHttp && HTTP_LIMITS), ...options.limits };
  const ledger = openLedger(name, stateUrl, teamRedis(celery), brokerUrl(celery));
  const defaultTtl = celery.result_expires || DEFAULT_RESULT_TTL;
  const jobs = new Jobs(backend, ledger, { defaultTtl, maxResultSize: limits.max_result_size });
  if (audit) jobs.events.on('action', (action) => log.info(action, 'audit'));

  const starts = { rateLimit: limits.rate_limit, maxUnfinishedJobs: limits.max_unfinished_jobs || undefined };
  const holds = new Quota(limits.max_held_calls || Infinity);
  const service: Service = { name, registry, jobs, tracebacks, maxResultChars, limits: starts, holds };
  return { jobs, service, ledger, limits };
}

/** A server while it runs. */
export class Runtime {
  readonly stopped: Promise<void>;
  private readonly jobs: Jobs;
  private readonly service: Service;
  private readonly serving: Promise<Serving | HttpServing>;
  private readonly limits: ReturnType<typeof assemble>['limits'];

  constructor(
    private readonly parts: Parts,
    { http, transport }: RunOptions,
  ) {
    const { jobs, service, ledger, limits } = assemble(parts, http !== undefined);
    [this.jobs, this.service, this.limits] = [jobs, service, limits];
    this.serving = http
      ? this.serveHttp(http, ledger)
      : Promise.resolve(
          serveConnection(
            endpointFor({ ...this.service, caller: LOCAL_CALLER }),
            transport ?? new StdioTransport(limits.max_request_bytes),
          ),
        );

    const check = setTimeout(() => this.warn(), CHECK_AFTER_MS);
    this.stopped = this.serving
      .then((serving) => serving.ended)
      .finally(() => {
        clearTimeout(check);
        return jobs.close();
      });
  }

  /** Held calls answer at once with where their jobs stand, so that no client is left without its token. */
  async close(): Promise<void> {
    await this.jobs.release();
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
    for (const warning of hostWarnings(name, registry.tools().map(listing))) log.warn(warning);
    this.parts.backend
      .check?.(registry.list())
      .then((warnings) => warnings.forEach((warning) => log.warn(warning)), shrug);
  }

  private async serveHttp(listen: Listen, ledger: Ledger): Promise<HttpServing> {
    const { serveHttp } = await import('./transport/http/serve.js');
    if (!ledger.shared) {
      log.warn(
        'The job ledger is local to this machine, so run only one replica: others would answer not_found for its jobs. ' +
          'For several replicas, set state_url to a Redis that they share.',
      );
    }
    const { service, jobs, limits } = this;
    return serveHttp(
      {
        jobs,
        endpoint: (caller, session) => endpointFor({ ...service, caller, session, stateless: true }),
        heldCalls: () => service.holds.total,
        toolScopes: () => service.registry.list().flatMap((tool) => tool.scopes ?? []),
        maxRequestBytes: limits.max_request_bytes,
        maxSubscriptions: limits.max_subscriptions,
      },
      listen,
      this.parts.options.http ?? {},
    );
  }
}
