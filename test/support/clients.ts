import { Client, type Transport } from '@modelcontextprotocol/client';
import { TasksClientExtension } from '@modelcontextprotocol/client/ext/tasks';
import { StdioClientTransport } from '@modelcontextprotocol/client/stdio';
import type { Client as LegacyClient } from '@modelcontextprotocol/sdk/client/index.js';
import { CallToolResultSchema, CreateTaskResultSchema } from '@modelcontextprotocol/sdk/types.js';
import { serveCommand } from './bridge.js';
import { defer } from './cleanup.js';

/** Records raw messages, which the client's schemas would strip. Returns a getter of their params by method. */
export function recordNotifications(transport: { onmessage?: (message: any, extra?: any) => void }) {
  const messages: any[] = [];
  const deliver = transport.onmessage;
  transport.onmessage = (message, extra) => {
    messages.push(structuredClone(message));
    deliver?.(message, extra);
  };
  return (method: string): any[] => messages.filter((it) => it.method === method).map((it) => it.params);
}

/** A real client of the 2.x SDK on protocol 2026-07-28, with the tasks extension or without. */
export async function connectModern(transport: Transport, { withTasks = true } = {}) {
  const tasks = new TasksClientExtension();
  const client = new Client(
    { name: 'test', version: '0' },
    { versionNegotiation: { mode: { pin: '2026-07-28' } }, extensions: withTasks ? [tasks] : [] },
  );
  defer(() => client.close());
  await client.connect(transport);
  return {
    client,
    tasks,
    received: recordNotifications(transport),
    listen: (filter: object) => client.listen(filter),
    ended: (taskId: string): Promise<any> => tasks.waitFor(taskId, { pollIntervalMs: 20 }),
    async start(name: string, args: Record<string, unknown> = {}) {
      const outcome = await tasks.callTool({ name, arguments: args });
      if (outcome.kind !== 'task') throw new Error(`No task: ${JSON.stringify(outcome.result)}`);
      return outcome.task;
    },
  };
}

export function startModern(manifest: object, options?: { withTasks: boolean }) {
  return connectModern(new StdioClientTransport({ ...serveCommand(manifest), stderr: 'ignore' }), options);
}

/** The 2025-11-25 task requests, through the 1.x SDK. */
export function legacyTasks(client: LegacyClient) {
  const { tasks } = client.experimental;
  return {
    start: (name: string, args: object = {}, _meta?: { progressToken: string }) =>
      client.request(
        { method: 'tools/call', params: { name, arguments: args, task: {}, _meta } },
        CreateTaskResultSchema,
      ),
    get: (taskId: string) => tasks.getTask(taskId),
    result: (taskId: string) => tasks.getTaskResult(taskId, CallToolResultSchema),
    cancel: (taskId: string) => tasks.cancelTask(taskId),
    list: (cursor?: string) => tasks.listTasks(cursor),
  };
}

export async function readJson(client: { readResource(params: { uri: string }): Promise<any> }, uri: string) {
  return JSON.parse((await client.readResource({ uri })).contents[0].text);
}
