import { afterEach, expect, jest, test } from '@jest/globals';
import type { TtlStore } from '../../../../src/jobs/ledger/ledger.js';
import type { StartResult } from '../../../../src/jobs/start.js';
import { OpenCalls } from '../../../../src/mcp/timeouts/open-calls.js';
import type { ClientContext } from '../../../../src/mcp/client-context.js';

afterEach(() => {
  jest.useRealTimers();
});

function memoryStore(): TtlStore {
  const all: { key: string; text: string; until: number }[] = [];
  const find = (key: string) => all.findLastIndex((it) => it.key === key && it.until > Date.now());
  return {
    push: async (key, text, ms) => void all.push({ key, text, until: Date.now() + ms }),
    peek: async (key) => all[find(key)]?.text,
    pop: async (key) => (find(key) < 0 ? undefined : all.splice(find(key), 1)[0]!.text),
  };
}

test.each([
  ['Request timed out', 500, ['key token']],
  ['Request timed out', 1500, []],
  ['The operation was aborted', 500, []],
])('every replica takes "%s", %i ms after the answer, in the same way', async (reason, afterMs, expected) => {
  jest.useFakeTimers();
  for (const listener of [0, 1]) {
    const kept: string[] = [];
    const store = memoryStore();
    const replicas = [0, 1].map(
      () =>
        new OpenCalls(
          { keepUndelivered: async (key, job) => void kept.push(`${key} ${(await job)?.token}`) },
          store,
          45,
        ),
    );
    const client = { stateless: true, caller: { name: 'ada' }, session: 's' } as ClientContext;
    const call = replicas[0]!.open(client, 1);
    call.carries('key', 'token', Promise.resolve({ job: { token: 'token' } } as StartResult));
    await jest.advanceTimersByTimeAsync(2000);
    replicas[0]!.end(call);
    await jest.advanceTimersByTimeAsync(afterMs);
    await replicas[listener]!.onCancelled(client, 1, reason);
    expect(kept).toEqual(expected);
  }
});
