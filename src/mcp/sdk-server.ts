import { Server } from '@modelcontextprotocol/server';
import { log } from '../common/log.js';
import { VERSION } from '../common/version.js';
import type { Access } from '../tools/service.js';
import { callTool, findTool } from './tool-call.js';
import { Context } from './calls/context.js';
import { callRequest } from './calls/request.js';
import { JobSubscriptions } from './job-subscriptions.js';
import { listing } from './listing.js';
import { serveResources } from './resources.js';
import { serveTasks2025 } from './tasks/v2025.js';
import { serveTasks2026 } from './tasks/v2026.js';
import type { OpenCalls } from './timeouts/open-calls.js';

/** The MCP server for one connection. It holds nothing that a new one could not rebuild from the ledger. */
export function createSession(access: Access, calls: OpenCalls, era: 'legacy' | 'modern'): Server {
  const { name, registry, jobs, caller, maxWait } = access;
  const server = new Server(
    { name, version: VERSION },
    { capabilities: { tools: { listChanged: true } }, instructions: registry.instructions(maxWait) },
  );
  const follows = new JobSubscriptions(jobs);
  const unlisten = access.stateless
    ? undefined
    : registry.onChange(() => void server.sendToolListChanged().catch(() => {}));
  server.onclose = () => {
    follows.close();
    unlisten?.();
  };
  server.onerror = (error) => log.debug(error.message);

  // A 2025 subscription to a resource would end with the request that made it.
  serveResources(server, access, follows, registry.notifications && (era === 'modern' || !access.stateless));
  const serveTasks = era === 'modern' ? serveTasks2026 : serveTasks2025;
  const answerAsTask = registry.hasTasks ? serveTasks(server, access, follows) : undefined;

  server.setRequestHandler('tools/list', () => ({
    tools: registry.tools(caller).map((tool) => listing(tool, maxWait)),
  }));
  server.setRequestHandler('tools/call', async ({ params }, request) => {
    const tool = findTool(access, params.name);
    const opened = new Context(access, calls, callRequest(request));
    const { call } = opened;
    const { signal } = request.mcpReq;
    if (signal.aborted) call.drop();
    signal.addEventListener('abort', () => call.drop());
    // A plain object, since a program's handler may spread it.
    const context = Object.assign({ signal: call.signal }, opened);
    try {
      return await (answerAsTask?.(tool, params, context, request) ??
        callTool(tool, params.arguments, context));
    } finally {
      calls.end(call);
    }
  });
  return server;
}
