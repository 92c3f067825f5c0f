import { expect, test } from '@jest/globals';
import { startRedis, until } from '../support/index.js';
import { RELEASED_MIX } from './load/mix.js';
import { fault, startFleet } from './harness/faults.js';
import { RELEASED } from './harness/manifest.js';
import { hasRelease, RELEASE, releasedCli } from './harness/release.js';
import { runWithFaults, SEEDS } from './harness/run.js';

const present = hasRelease();
if (!present)
  process.stderr.write(
    `\nSKIPPED the rolling upgrade: commit ${RELEASE} is not in this history. To run it: git fetch --unshallow\n\n`,
  );

(present ? test : test.skip).each(SEEDS)('a rolling upgrade from 0.1.0, with seed %i', async (seed) => {
  const redis = await startRedis();
  const fleet = await startFleet(
    { ...RELEASED, celery: { broker_url: redis.url(), result_backend: redis.url() } },
    { broker: redis.url(), backend: redis.url() },
    releasedCli(),
  );
  const [old, current] = fleet.bridges.replicas.map(({ pid }) => pid);
  let stoppedAt = 0;
  const upgrade = fault('stop the old replica, and start a new one', [], async (agents) => {
    const crossed = (from?: number, to?: number) =>
      agents.attempts.filter(({ startedBy, endReportedBy }) => startedBy === from && endReportedBy === to)
        .length;
    await until(() => Math.min(crossed(old, current), crossed(current, old)) >= 5, 60_000);
    const outliving = await agents.startUntilAccepted(0, { seconds: 3 });
    await fleet.bridges.replace(0, 'stop', () => (stoppedAt = Date.now()));
    expect(await agents.waitFor(0, outliving, 45)).toMatchObject({
      status: 'COMPLETED',
      result: outliving.n,
    });
  });
  await runWithFaults({
    deployment: 'upgrade',
    seed,
    fleet,
    faults: [upgrade],
    mix: RELEASED_MIX,
    redis: () => redis.client(),
    // 0.1.0 leaks a reply queue when a worker replies late. The changelog says to delete those.
    allowedToRemain: (key) => Number(/^mcp-celery\.(\d+)\..*\.pidbox$/.exec(key)?.[1]) < stoppedAt,
  });
});
