import { expect, test } from '@jest/globals';
import { amqpBroker } from '../../src/celery/brokers/amqp/index.js';
import { defer, executions, newGate, startBridge, startWorker, tempDir, until } from '../support/index.js';
import { describeWith } from '../support/installed.js';
import { run, start, tools } from '../support/polling.js';
import { startRabbitCluster } from '../support/rabbitmq.js';

const MAX_BYTES = 1_000_000;
const MESSAGE = {
  body: Buffer.from('{}'),
  contentType: 'application/json',
  contentEncoding: 'utf-8',
  headers: {},
};

describeWith(['rabbitmq'])('on a RabbitMQ cluster', () => {
  test('calls go on and no outcome is lost when the node that declared the queues dies', async () => {
    const nodes = await startRabbitCluster();
    const [doomed, survivor] = [nodes[0]!, nodes[1]!];
    const broker_url = nodes.map((node) => node.url());
    const worker = await startWorker({ broker: survivor.url(), backend: 'rpc://', concurrency: 2 });
    const manifest = { celery: { broker_url, result_backend: 'rpc://' }, tools: tools('add', 'gate') };
    const [away, present] = [{ XDG_STATE_HOME: tempDir() }, { XDG_STATE_HOME: tempDir() }];
    const [leaving, bridge] = await Promise.all([
      startBridge(manifest, { env: away }),
      startBridge(manifest, { env: present }),
    ]);

    // One outcome waits in its queue when the node dies, and another comes during the election. RabbitMQ 3.10 drops
    // a channel's very first message to a queue then, so that job reports its progress beforehand.
    const [early, late] = [newGate(), newGate()];
    const waiting = await start(leaving, 'gate', { name: early.name });
    const running = await start(bridge, 'gate', { name: late.name, steps: [{ current: 1, total: 2 }] });
    await Promise.all([early.started(), late.started()]);
    await leaving.kill();
    early.open();
    await until(() => worker.output().includes(`[${waiting}] succeeded`));

    const [named, taken] = [amqpBroker(broker_url.join(';'), {}), [] as string[]];
    defer(() => named.close());
    await named.consumer('named').consume(async (_, id) => void taken.push(id), MAX_BYTES);
    const [warm, cold] = [await survivor.channel(), amqpBroker(survivor.url(), {})];
    defer(() => cold.close());
    const publish = (queue: string) =>
      cold.publish({ ...MESSAGE, correlationId: 'cold' }, { exchange: '', routingKey: queue });
    await warm.assertQueue('other');
    await publish('other');
    warm.sendToQueue('named', MESSAGE.body, { correlationId: 'before' });
    await until(() => taken.includes('before'));

    const queues: { name: string; leader: string; members: string[] }[] = JSON.parse(
      await survivor.ctl('list_queues', 'name', 'leader', 'members', '--formatter', 'json'),
    );
    expect(
      queues.filter(({ name }) => /\.quorum$|^named$/.test(name)).map((it) => [it.leader, it.members.length]),
    ).toEqual(Array.from({ length: 3 }, () => [doomed.name, 3]));

    await doomed.kill();
    late.open();
    warm.sendToQueue('named', MESSAGE.body, { correlationId: 'after' });
    await until(() =>
      publish('named').then(
        () => true,
        () => false,
      ),
    );
    await until(async () => !(await bridge.call('gate_status', { token: running })).isError);
    expect((await bridge.call('gate_result', { token: running, wait: 30 })).reply.result).toBe('opened');
    for (let x = 0; x < 20; x++) expect((await run(bridge, 'add', { x, y: 1 })).reply.result).toBe(x + 1);
    await until(() => taken.includes('after') && taken.includes('cold'));

    const back = await startBridge(manifest, { env: away });
    expect((await back.call('gate_result', { token: waiting, wait: 30 })).reply.result).toBe('opened');
    expect((await run(back, 'add', { x: 1, y: 2 })).reply.result).toBe(3);
    expect(executions()).toHaveLength(23);
    expect(worker.alive()).toBe(true);
  });
});
