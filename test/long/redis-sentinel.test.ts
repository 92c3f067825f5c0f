import { expect, test } from '@jest/globals';
import { makeCertificates } from '../support/certificates.js';
import { type Bridge, freePort, startBridge, until } from '../support/index.js';
import { describeWith } from '../support/installed.js';
import { start, statusWhen } from '../support/polling.js';
import { startProxy } from '../support/proxy.js';
import { deploy, expectJobsToWork, startErrorMessage, runningJob, TOOLS } from '../support/redis-jobs.js';
import { type Sentinel, startSentinel } from '../support/sentinel.js';

function settingsFor(sentinel: Sentinel) {
  return {
    broker_url: sentinel.url(2),
    result_backend: sentinel.url(3),
    broker_transport_options: sentinel.transportOptions,
    result_backend_transport_options: sentinel.transportOptions,
  };
}

/** Waits until the job's states reach the bridge from the present master. */
async function subscribed(sentinel: Sentinel, token: string) {
  const master = sentinel.master();
  await until(async () => (await master.pubsub('CHANNELS')).includes(`celery-task-meta-${token}`));
}

async function timedStart(bridge: Bridge) {
  const began = performance.now();
  const { reply } = await bridge.call('parked_start');
  return { reply, ms: performance.now() - began };
}

describeWith(['sentinel', 'openssl'])('Sentinel', () => {
  test('a running job and its caller outlive a failover and the death of the next master', async () => {
    const sentinel = await startSentinel();
    const bridge = await deploy(settingsFor(sentinel));
    await expectJobsToWork(bridge);

    const { gate, token } = await runningJob(bridge);
    const result = bridge.call('gate_result', { token, wait: 45 });
    await sentinel.failover();
    await gate.progress({ current: 1, total: 2 });
    await statusWhen(bridge, 'gate', token, ({ progress }) => progress === 0.5);

    await sentinel.killMaster();
    await subscribed(sentinel, token);
    gate.open();
    expect((await result).reply.result).toBe('opened');
    const parked = await start(bridge, 'parked');
    expect(await sentinel.master(2).lrange('parked', 0, -1)).toEqual([expect.stringContaining(parked)]);
  });

  test('every connection leaves an old master that still takes writes', async () => {
    const sentinel = await startSentinel({ tls: makeCertificates() });
    const bridge = await startBridge({ celery: settingsFor(sentinel), tools: TOOLS });
    const before = await start(bridge, 'parked');
    const result = bridge.call('parked_result', { token: before, wait: 30 });
    await subscribed(sentinel, before);

    const old = sentinel.master(2);
    await sentinel.failover({ demote: false });
    await subscribed(sentinel, before);
    // Only the bridge uses database 3, and only the bridge and `old` use database 2.
    await until(async () => String(await old.client('LIST')).match(/ db=[23] /g)?.length === 1);
    expect((await old.role())[0]).toBe('master');

    const after = await start(bridge, 'parked');
    expect([await old.llen('parked'), await sentinel.master(2).llen('parked')]).toEqual([1, 2]);
    const results = sentinel.master(3);
    expect(await results.keys(`mcp-celery:*:job:${after}`)).toHaveLength(1);
    await results.set(`celery-task-meta-${before}`, JSON.stringify({ status: 'SUCCESS', result: 7 }));
    expect((await result).reply.result).toBe(7);
  });

  test('dead and silent sentinels are no obstacle, and with none left calls still answer', async () => {
    const sentinel = await startSentinel();
    const silent = await startProxy(sentinel.port);
    silent.freeze();
    const ports = [await freePort(), silent.port, sentinel.port];
    const list = (db: number) =>
      ports.map((port) => sentinel.url(db).replace(`:${sentinel.port}/`, `:${port}/`)).join(';');
    const { master_name, sentinel_kwargs } = sentinel.transportOptions;
    const manifest = {
      celery: { ...settingsFor(sentinel), broker_url: list(2), result_backend: list(3) },
      state_url: `${list(4)}?master_name=${master_name}&sentinel_password=${String(sentinel_kwargs.password)}`,
      tools: TOOLS,
    };
    const bridge = await startBridge(manifest);
    const token = await start(bridge, 'parked');
    expect(await sentinel.master(4).keys(`mcp-celery:*:job:${token}`)).toHaveLength(1);

    const using = (options: object) =>
      startErrorMessage({ broker_url: sentinel.url(), broker_transport_options: options });
    expect(await using({ master_name: 'typo', sentinel_kwargs })).toContain('knows no master "typo"');
    expect(await using({ master_name, sentinel_kwargs: { password: 'hunter2' } })).toContain(
      `sentinel 127.0.0.1:${sentinel.port}: WRONGPASS`,
    );

    await sentinel.stop();
    const { reply, ms } = await timedStart(await startBridge(manifest));
    expect(reply.error?.code).toBe('unavailable');
    expect(ms).toBeLessThan(5000);
    expect((await timedStart(bridge)).reply.status).toBe('PENDING');
  });
});
