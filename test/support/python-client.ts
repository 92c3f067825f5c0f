import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { venvPython } from '../../scripts/lib/paths.js';
import { until } from '../../scripts/lib/until.js';
import { type Reply, serveCommand } from './bridge.js';
import { defer } from './cleanup.js';
import { appDir } from './fixture.js';

type Fields = Record<string, unknown>;

interface Line {
  id?: number;
  event?: string;
  data?: unknown;
  error?: string;
}

export interface ToolResult {
  isError: boolean;
  structuredContent: Reply;
}

/**
 * Runs the bridge under the Python `mcp` client. It runs from .venv whichever Python the workers use.
 * @param mode `legacy` is protocol 2025-11-25; `auto` lets the client find the newest.
 */
export function startPythonClient(manifest: object, mode: 'legacy' | 'auto', { tasks = false } = {}) {
  const child = spawn(venvPython, [join(appDir, 'mcp_driver.py')]);
  const closed = once(child, 'close');
  const lines: Line[] = [];
  let stderr = '';
  let lastId = 0;
  createInterface(child.stdout).on('line', (line) => lines.push(JSON.parse(line) as Line));
  child.stderr.on('data', (chunk: Buffer) => (stderr += chunk.toString()));
  // A driver that has died is reported by `send`, with its traceback.
  child.stdin.on('error', () => {});
  const write = (line: object) => child.stdin.write(`${JSON.stringify(line)}\n`);
  write({ server: serveCommand(manifest), mode, tasks });
  defer(async () => {
    child.stdin.end();
    await closed;
  });

  /** `action` is an action of mcp_driver.py, or else an MCP method to send unchanged. */
  function post(action: string, params: Fields = {}): number {
    write({ id: ++lastId, action, params });
    return lastId;
  }

  async function send<Answer = Fields>(action: string, params?: Fields): Promise<Answer> {
    const id = post(action, params);
    const answer = () => lines.find((line) => line.id === id);
    await until(() => answer() ?? child.exitCode !== null, 45_000);
    const { data, error } = answer() ?? { error: `The driver ended:\n${stderr}` };
    if (error) throw new Error(error);
    return data as Answer;
  }

  return {
    post,
    send,
    call: (name: string, args: Fields = {}) => send<ToolResult>('call_tool', { name, arguments: args }),
    async read(uri: string) {
      const { contents } = await send<{ contents: [{ text: string }] }>('read_resource', { uri });
      return JSON.parse(contents[0].text) as Reply;
    },
    events: (event: 'progress' | 'task') =>
      lines.filter((line) => line.event === event).map(({ data }) => data as Fields),
  };
}

export type PythonClient = ReturnType<typeof startPythonClient>;
