import { Server } from '@modelcontextprotocol/server';
import { log } from '../common/log.js';
import { VERSION } from '../common/version.js';
import { callTool, findTool, listing } from './call.js';
import type { ToolRegistry } from './registry.js';
import type { CallContext } from './strategy.js';

/** What all connections to one server share. */
export interface Service extends Pick<CallContext, 'jobs' | 'maxResultChars' | 'tracebacks'> {
  name: string;
  registry: ToolRegistry;
}

/** The MCP server for one connection. It holds no state of its own. */
export function createSession(service: Service, caller: string): Server {
  const { name, registry, jobs, maxResultChars, tracebacks } = service;
  const server = new Server(
    { name, version: VERSION },
    { capabilities: { tools: {} }, instructions: registry.instructions() },
  );
  server.onerror = (error) => log.debug(error.message);
  server.setRequestHandler('tools/list', () => ({ tools: registry.tools().map(listing) }));
  server.setRequestHandler('tools/call', ({ params }, { mcpReq }) => {
    const context = { jobs, maxResultChars, tracebacks, caller, signal: mcpReq.signal };
    return callTool(findTool(registry, params.name), params.arguments ?? {}, context);
  });
  return server;
}
