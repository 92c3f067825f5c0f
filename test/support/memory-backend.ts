import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { InMemoryTransport } from '@modelcontextprotocol/server';
import type { AsyncToolServer, TaskBackend, TaskInfo } from '../../src/index.js';
import { defer } from './cleanup.js';

type Call = Parameters<TaskBackend['dispatch']>[0];

/** A queue with nothing but the four required methods. Tests set the states by hand. */
export class MemoryBackend implements TaskBackend {
  calls: Call[] = [];
  states = new Map<string, TaskInfo>();
  failure: Error | undefined;

  async dispatch(call: Call) {
    if (this.failure) throw this.failure;
    this.calls.push(call);
  }

  async status(tokens: string[]) {
    return tokens.flatMap((token) => {
      const state = this.states.get(token);
      return state ? { ...state, result: undefined } : [];
    });
  }

  async result(token: string) {
    return this.states.get(token)?.result;
  }

  async cancel() {
    return { outcome: 'removed' as const };
  }

  set(token: string, state: Omit<TaskInfo, 'token'>) {
    this.states.set(token, { token, ...state });
  }
}

/** Runs a server in this process, under a real client. */
export async function connect(server: AsyncToolServer) {
  const [near, far] = InMemoryTransport.createLinkedPair();
  const running = server.run({ transport: far });
  const client = new Client({ name: 'test', version: '0' });
  await client.connect(near as never);
  defer(() => server.close().then(() => running));
  const call = async (name: string, args: Record<string, unknown> = {}) =>
    (await client.callTool({ name, arguments: args })).structuredContent as Record<string, any>;
  return { client, call };
}
