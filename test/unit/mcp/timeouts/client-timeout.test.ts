import { expect, jest, test } from '@jest/globals';
import { openLedger } from '../../../../src/jobs/ledger/open.js';
import { ClientTimeout, maxWaitWithin } from '../../../../src/mcp/timeouts/client-timeout.js';
import { defer } from '../../../support/cleanup.js';

test.each([
  [4900, 4],
  [5003, 4],
  [2000, 1],
  [1000, 0.5],
  [100, 0.25],
  [30_000, 24],
])('after a timeout at %d ms, a long poll lasts %d s', (ms, seconds) => {
  expect(maxWaitWithin(ms)).toBe(seconds);
});

async function afterDrops(drops: [at: number, afterMs: number][]): Promise<number> {
  const ledger = openLedger('test', 'memory://');
  defer(() => ledger.close());
  const now = jest.spyOn(Date, 'now');
  defer(() => now.mockRestore());
  const timeout = new ClientTimeout({ store: ledger, key: 'client' });
  for (const [at, afterMs] of drops) {
    now.mockReturnValue(1_800_000_000_000 + at);
    await timeout.onDisconnect(afterMs);
  }
  return timeout.maxWait;
}

test.each<[string, [number, number][], number]>([
  ['a round time is a timer', [[0, 9950]], 8],
  [
    'the same time twice is a timer',
    [
      [0, 3010],
      [4000, 2990],
    ],
    2,
  ],
  ['one odd time is a person', [[0, 7300]], Infinity],
  [
    'two odd times are a person',
    [
      [0, 7300],
      [20_000, 3100],
    ],
    Infinity,
  ],
  [
    'calls that are dropped together are a person',
    [
      [0, 7300],
      [5, 7302],
    ],
    Infinity,
  ],
])('of dropped connections, %s', async (_, drops, seconds) => {
  expect(await afterDrops(drops)).toBe(seconds);
});

test.each([
  [3004, 2],
  [59_900, 48],
  [3400, Infinity],
  [20, Infinity],
])('a timeout or an interrupt at %d ms leaves long polls of %d s, for an hour', async (ms, seconds) => {
  const timeout = new ClientTimeout();
  await timeout.onTimeoutOrInterrupt(ms);
  timeout.refresh(Date.now());
  expect(timeout.maxWait).toBe(seconds);
  timeout.refresh(Date.now() + 3_601_000);
  expect(timeout.maxWait).toBe(Infinity);
});
