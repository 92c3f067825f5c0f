import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { batched } from '../../common/batch.js';
import { McpCeleryError, messageOf } from '../../common/errors.js';
import { log } from '../../common/log.js';
import { withTimeout } from '../../common/time.js';
import type { Jobs } from '../../jobs/jobs.js';
import type { Access } from '../../tools/service.js';
import type { Endpoint, Serving } from '../transport/endpoint.js';
import { Authenticator } from './auth.js';
import { isLoopback } from './check.js';
import { checkHost, checkOrigin } from './host-check.js';
import { McpRoute, sessionLabel } from './mcp-route.js';
import { createMetrics } from './metrics.js';
import { METADATA_PATH } from './oauth.js';
import { HttpError, sendJson } from './json.js';
import type { HttpSettings, Listen } from './settings.js';
import { EventStreams } from './event-streams.js';

const DRAIN_MS = 6000;
/** Longer than load balancers keep an idle connection, so that they never reuse one that we are closing. */
const KEEP_ALIVE_MS = 75_000;

export interface Application {
  jobs: Pick<Jobs, 'events' | 'ping'>;
  endpoint(from: Pick<Access, 'caller' | 'session' | 'userAgent' | 'arrivedAt'>): Endpoint;
  serveConsole(
    request: IncomingMessage,
    response: ServerResponse,
    operators: Record<string, string>,
  ): Promise<void>;
  heldCalls(): number;
  toolScopes(): string[];
  maxRequestBytes: number;
  maxSubscriptions: number;
}

export interface HttpServing extends Serving {
  /** @throws McpCeleryError, and keeps the old settings, if the new ones would open the server to all. */
  reconfigure(settings: HttpSettings): void;
}

export async function serveHttp(
  app: Application,
  listen: Listen,
  initial: HttpSettings,
): Promise<HttpServing> {
  const { host = '127.0.0.1', port } = listen;
  const streams = new EventStreams(app.maxSubscriptions);
  const mcp = new McpRoute(streams, app.maxRequestBytes);
  const metrics = createMetrics(app.jobs.events, {
    held_calls: () => app.heldCalls(),
    subscriptions: () => streams.count,
  });
  const ping = batched<void, void>(() => app.jobs.ping());
  let draining = false;

  function configure(settings: HttpSettings): { settings: HttpSettings; authenticator: Authenticator } {
    if (!settings.auth && !isLoopback(host) && !listen.allowUnauthenticated) {
      throw new McpCeleryError(
        `Anyone who can reach ${host} could run your tasks. Set http.auth in the manifest, listen on 127.0.0.1, or pass --allow-unauthenticated.`,
      );
    }
    return { settings, authenticator: new Authenticator(settings.auth) };
  }
  let current = configure(initial);

  async function route(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { settings, authenticator } = current;
    const path = request.url?.split('?')[0] ?? '';
    if (path === '/healthz') return sendJson(response, 200, { status: 'ok' });
    if (path === '/readyz') {
      const ready =
        !draining &&
        (await ping().then(
          () => true,
          () => false,
        ));
      return sendJson(response, ready ? 200 : 503, {
        status: ready ? 'ready' : draining ? 'draining' : 'unavailable',
      });
    }
    // Scrapers come by IP address. On loopback nothing does, and a web page must not read the tools' names.
    if (path !== '/metrics' || isLoopback(host)) checkHost(request, settings, isLoopback(host));
    // Ahead of the CORS headers, which are for callers only.
    if (settings.operators && /^\/console(\/|$)/.test(path))
      return app.serveConsole(request, response, settings.operators);
    checkOrigin(request, response, settings);
    if (path === '/metrics') {
      response.setHeader('content-type', metrics.registry.contentType).end(await metrics.registry.metrics());
    } else if (request.method === 'OPTIONS') {
      response.writeHead(204).end();
    } else if (path.startsWith(METADATA_PATH) && authenticator.oauth) {
      sendJson(response, 200, authenticator.oauth.metadata(app.toolScopes()));
    } else if (path === '/mcp' || path === '/mcp/') {
      response.once('close', () => metrics.countRequest(response.statusCode));
      const arrivedAt = Date.now();
      const caller = await authenticator.identify(request.headers.authorization);
      const from = {
        caller,
        session: sessionLabel(request),
        userAgent: request.headers['user-agent'],
        arrivedAt,
      };
      await mcp.serve(request, response, caller, app.endpoint(from));
    } else {
      throw new HttpError(404, 'Nothing is here. MCP is served at /mcp.');
    }
  }

  const server = createServer({ keepAliveTimeout: KEEP_ALIVE_MS }, (request, response) => {
    response.once('finish', () => draining && setImmediate(() => server.closeIdleConnections()));
    route(request, response).catch((error: unknown) => {
      if (!(error instanceof HttpError) && !request.destroyed)
        log.error({ err: error }, 'An HTTP request failed.');
      // The rest of the body is read and dropped, since a client hears no answer until it has sent it all.
      request.resume();
      if (response.headersSent) response.destroy();
      else
        (error instanceof HttpError ? error : new HttpError(500, 'Internal error.', {}, -32603)).send(
          response,
        );
    });
  });
  await once(server.listen({ port, host, backlog: 4096 }), 'listening').catch((error: unknown) => {
    throw new McpCeleryError(`Cannot listen on ${host}:${port}: ${messageOf(error)}`);
  });
  const url = `http://${host.includes(':') ? `[${host}]` : host}:${(server.address() as AddressInfo).port}/mcp`;
  log.info(`Serving MCP at ${url}`);
  if (initial.operators) log.info(`Serving the console at ${url.replace(/mcp$/, 'console')}`);
  listen.onListening?.(url);

  const ended = once(server, 'close').then(() => mcp.close());
  return {
    ended,
    reconfigure(settings) {
      if (current.settings.auth && !settings.auth)
        throw new McpCeleryError(
          'The edit removes http.auth, which would let anyone in. That takes a restart.',
        );
      const changed = JSON.stringify(settings.auth) !== JSON.stringify(current.settings.auth);
      current = changed ? configure(settings) : { ...current, settings };
      // A token that was taken away must not keep a stream. The other clients reconnect.
      if (changed) streams.endAll();
    },
    async close() {
      draining = true;
      server.close();
      streams.close();
      await withTimeout(DRAIN_MS, ended);
      server.closeAllConnections();
    },
  };
}
