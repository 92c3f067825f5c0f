import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { ControlReplies, type Broker, type RemoteControl } from '../../../src/celery/brokers/broker.js';
import { checkPermissions } from '../../../src/celery/callbacks/permission-probe.js';
import { registeredNames } from '../../../src/celery/tool-checks.js';
import { TaskLocator } from '../../../src/celery/workers/locator.js';
import { backendClass, inspectWorkers, queueNames } from '../../../src/celery/workers/reports.js';
import { Revoker } from '../../../src/celery/workers/revoker.js';
import { listWorkers } from '../../../src/celery/workers/list.js';
import type { Json } from '../../../src/common/json.js';
import { applyTaskObservation } from '../../../src/jobs/state/task.js';
import { decodeEntry, encodeEntry } from '../../../src/jobs/ledger/entry.js';
import { expectRenderable, fuzzAsync, job, jsonOf, NOW } from '../../support/fuzz.js';

const any = jsonOf('t', 'active', 'reserved', 'name', 'celery', 'pid', 'uptime', 'ok', 'error', 'a [name=a]');
const answer = fc.oneof(
  any,
  any.map((it) => ({ t: ['active', it] })),
  any.map((it) => [{ name: 'celery' }, it]),
  fc.record({ pid: any, uptime: any }),
);
const worker = fc.constantFrom('one', 'two', '', '__proto__');
const rounds = fc.array(fc.array(fc.tuple(worker, answer), { maxLength: 3 }), { minLength: 1, maxLength: 5 });
const route = { exchange: '', routingKey: 'celery', task: 'a' };

/** A broker whose workers give these replies in turn, whatever the command. */
function brokerWith(replies: [string, Json][][]): Pick<Broker, 'queueStats'> & { control: RemoteControl } {
  let turn = 0;
  return {
    control: {
      async broadcast(_command, _args, { until }) {
        const received = new ControlReplies();
        for (const reply of replies[turn++ % replies.length]!) received.add(reply);
        until?.(received);
        return received;
      },
    },
    queueStats: async () => ({ name: 'celery', length: 0, consumers: 1 }),
  };
}

test('no answers of workers end a job that is looked for, or spoil its entry', () =>
  fuzzAsync(rounds, async (replies) => {
    const request = { token: 't', status: 'PENDING', route, holder: { worker: 'one', at: NOW } } as const;
    const evidence = await new TaskLocator(brokerWith(replies), undefined).locate([request]);
    const entry = decodeEntry(encodeEntry(applyTaskObservation(job, evidence.get('t')!, NOW + 1000)));
    expect(entry?.status).toMatch(/PENDING|RUNNING/);
    expectRenderable(entry!);
  }));

test('no answers of workers confirm the cancel of a job whose backend does not show it', () =>
  fuzzAsync(rounds, async (replies) => {
    const broker = brokerWith(replies);
    const revoker = new Revoker(broker.control, undefined, undefined, new TaskLocator(broker, undefined));
    const report = await revoker.cancel({ token: 't', status: 'RUNNING', route }, { terminate: true });
    expect(report.outcome).toBe('requested');
  }));

test('any answers of workers give reports on those that answered, and on no others', () =>
  fuzzAsync(rounds, async (replies) => {
    const { workers } = await inspectWorkers(brokerWith(replies).control, ['backend']);
    const { workers: listed } = await listWorkers(brokerWith(replies).control);
    const { denied } = await checkPermissions(brokerWith(replies).control, 'queue');
    const names = [...[...workers, ...listed].map(({ name }) => name), ...denied.keys()];
    expect(replies.flat().map(([name]) => name)).toEqual(expect.arrayContaining(names));
    const texts = [
      ...workers.flatMap((it) => [...queueNames(it), backendClass(it) ?? '']),
      ...registeredNames(replies.flat().map(([, it]) => it)),
    ];
    expect(texts.filter((it) => typeof it !== 'string')).toEqual([]);
  }));
