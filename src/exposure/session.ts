import { Server } from '@modelcontextprotocol/server';
import { log } from '../common/log.js';
import { VERSION } from '../common/version.js';
import { callTool, findTool, listing } from './call.js';
import { Follows } from './follows.js';
import { progressSender } from './progress.js';
import { serveResources } from './resources.js';
import type { Access } from './service.js';
import { serveTasks2025 } from './tasks/v2025.js';
import { serveTasks2026 } from './tasks/v2026.js';

/** The MCP server for one connection. It holds nothing that a new one could not rebuild from the ledger. */
export function createSession(access: Access, era: 'legacy' | 'modern'): Server {
  const { name, registry, jobs, caller, maxResultChars, tracebacks } = access;
  const server = new Server(
    { name, version: VERSION },
    { capabilities: { tools: {} }, instructions: registry.instructions() },
  );
  const follows = new Follows(jobs);
  server.onclose = () => follows.close();
  server.onerror = (error) => log.debug(error.message);

  serveResources(server, access, follows);
  const serveTasks = era === 'modern' ? serveTasks2026 : serveTasks2025;
  const answerAsTask = registry.hasTasks ? serveTasks(server, access, follows) : undefined;

  server.setRequestHandler('tools/list', () => ({ tools: registry.tools().map(listing) }));
  server.setRequestHandler('tools/call', ({ params }, request) => {
    const tool = findTool(registry, params.name);
    const context = {
      jobs,
      caller,
      maxResultChars,
      tracebacks,
      signal: request.mcpReq.signal,
      progress: progressSender(request),
    };
    return answerAsTask?.(tool, params, context, request) ?? callTool(tool, params.arguments, context);
  });
  return server;
}
