import { createServer, request as forward, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { StreamableHTTPClientTransport as ModernTransport } from '@modelcontextprotocol/client';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { startHttpBridge } from '../../scripts/lib/http-bridge.js';
import { prepareManifest, type Reply } from './bridge.js';
import { currentScope, defer } from './cleanup.js';
import { connectModern, legacyTasks, recordNotifications } from './clients.js';

export async function startReplica(manifest: object | string, overrides?: NodeJS.ProcessEnv, cli?: string) {
  const { path, env } = prepareManifest(manifest, overrides);
  const server = await startHttpBridge(currentScope(), path, env, cli ? [cli] : undefined);
  return { ...server, at: (route: string) => new URL(route, server.url).href };
}

export type Replica = Awaited<ReturnType<typeof startReplica>>;

export async function listenOnLoopback(server: Server): Promise<string> {
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  defer(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** A load balancer that sends each request to the next replica that is alive. */
export async function startBalancer(replicas: Replica[]): Promise<string> {
  let turn = 0;
  const server = createServer((request, response) => {
    const alive = replicas.filter((replica) => replica.alive());
    const { method, headers } = request;
    const upstream = forward(alive[turn++ % alive.length]!.url, { method, headers }, (answer) => {
      response.writeHead(answer.statusCode!, answer.headers).flushHeaders();
      answer.on('error', () => response.destroy()).pipe(response);
    });
    request.pipe(upstream).on('error', () => response.destroy());
    response.on('close', () => upstream.destroy());
  });
  return `${await listenOnLoopback(server)}/mcp`;
}

const withToken = (token?: string) => ({
  requestInit: { headers: { ...(token && { authorization: `Bearer ${token}` }) } },
});

/** A real client of the 1.x SDK. */
export async function legacyOverHttp(url: string, token?: string) {
  const client = new Client({ name: 'test', version: '0' });
  const transport = new StreamableHTTPClientTransport(new URL(url), {
    ...withToken(token),
    // Thousands of requests on the transport's one signal would trigger Node's listener leak warning.
    fetch: (target, init) =>
      fetch(target, { ...init, signal: init?.signal && AbortSignal.any([init.signal]) }),
  });
  defer(() => client.close());
  await client.connect(transport);
  return {
    client,
    tasks: legacyTasks(client),
    received: recordNotifications(transport),
    names: async () => (await client.listTools()).tools.map(({ name }) => name),
    call: async (name: string, args: Record<string, unknown> = {}) =>
      (await client.callTool({ name, arguments: args })).structuredContent as Reply,
  };
}

export function modernOverHttp(url: string, token?: string, options?: { withTasks: boolean }) {
  return connectModern(new ModernTransport(new URL(url), withToken(token)), options);
}

/** One request with any headers, `Host` included, which `fetch` would not send. */
export function post(
  url: string,
  headers: Record<string, string> = {},
  body: unknown = { jsonrpc: '2.0', id: 1, method: 'tools/list' },
) {
  const all = {
    'content-type': 'application/json',
    accept: 'application/json, text/event-stream',
    ...headers,
  };
  return new Promise<{ status?: number; headers: Record<string, unknown>; text: string }>(
    (resolve, reject) => {
      const request = forward(url, { method: 'POST', headers: all }, (response) => {
        response
          .toArray()
          .then(
            (parts) =>
              resolve({ status: response.statusCode, headers: response.headers, text: parts.join('') }),
            reject,
          );
      });
      request.on('error', reject).end(typeof body === 'string' ? body : JSON.stringify(body));
    },
  );
}
