import { afterEach, expect, jest, test } from '@jest/globals';
import type { Redis } from 'ioredis';
import { log } from '../../../src/common/log.js';
import { replicaWaiter } from '../../../src/redis/replication.js';

log.level = 'silent';
afterEach(() => void jest.restoreAllMocks());

/** For each write, its time in seconds and the replicas that confirm it. Gives whether each was acknowledged. */
async function acknowledged(...writes: [number, number][]) {
  let confirming = 0;
  const confirm = replicaWaiter({ wait: async () => confirming } as unknown as Redis);
  const outcomes = [];
  for (const [seconds, replicas] of writes) {
    jest.spyOn(Date, 'now').mockReturnValue(1e12 + seconds * 1000);
    confirming = replicas;
    outcomes.push(
      await confirm().then(
        () => true,
        () => false,
      ),
    );
  }
  return outcomes;
}

test('a master that never had a replica takes writes', async () => {
  expect(await acknowledged([0, 0], [2, 0])).toEqual([true, true]);
});

test('a replica that goes missing is an outage for four seconds, each time', async () => {
  expect(await acknowledged([0, 1], [1, 0], [3, 0], [5, 0], [7, 1], [8, 0])).toEqual([
    true,
    false,
    false,
    true,
    true,
    false,
  ]);
});

test('a miss long ago does not count towards those seconds', async () => {
  expect(await acknowledged([0, 1], [1, 0], [3600, 0])).toEqual([true, false, false]);
});
