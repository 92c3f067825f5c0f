// Shows that checkInvariants can fail: breaks each invariant from outside the bridge, next to untouched jobs.
import { randomUUID } from 'node:crypto';
import { expect, test } from '@jest/globals';
import { startRedis, until } from '../support/index.js';
import { tool } from '../support/polling.js';
import { Agents, type Attempt } from './load/agents.js';
import { decide } from './load/approvals.js';
import { giveUpAndRepeat } from './load/repeats.js';
import { startFleet } from './harness/faults.js';
import { CURRENT } from './harness/manifest.js';
import { checkInvariants } from './invariants/index.js';

const LEDGER = 'mcp-celery:mcp-celery:';

test('checkInvariants reports each invariant that is broken on purpose, and no other', async () => {
  const server = await startRedis();
  const [redis, url] = [server.client(), server.url()];
  // The jobs of `short_wait` go to a queue that no worker consumes, so this test decides what workers get.
  const tools = { ...CURRENT.tools, short_wait: tool('work', { wait: 0, queue: 'intercepted' }) };
  const fleet = await startFleet(
    { ...CURRENT, tools, celery: { broker_url: url, result_backend: url } },
    { broker: url, backend: url },
  );
  const agents = new Agents(fleet.bridges);
  const expected: [string, number | string | undefined][] = [];

  async function intercept(violation: string, tamper: (message: string, attempt: Attempt) => unknown) {
    const attempt = await agents.start(0, 'short_wait');
    await tamper((await redis.rpop('intercepted'))!, attempt);
    expected.push([violation, attempt.n]);
  }
  const send = (...messages: string[]) => redis.lpush('celery', ...messages);
  const store = (token: string | undefined, status: string, result: unknown) =>
    redis.set(`celery-task-meta-${token}`, JSON.stringify({ status, result }), 'EX', 600);

  await intercept('it was lost, and no fault explains that', () => {});
  await intercept('it was sent twice', (message) => send(message, message));
  await intercept('its result is false', (_, { token, n }) => store(token, 'SUCCESS', n));
  await intercept('its failure is false', async (_, { token, n }) => {
    await store(token, 'FAILURE', { exc_type: 'ValueError', exc_message: [n], exc_module: 'builtins' });
  });
  await intercept('its token stopped working', async (message, attempt) => {
    await send(message);
    await agents.waitFor(0, attempt, 20);
    await redis.del(`${LEDGER}job:${attempt.token}`);
  });
  await intercept('it was removed, and ran', async (message, attempt) => {
    await redis.lpush('intercepted', message);
    await agents.cancel(0, attempt);
    await send(message);
    expected.push(['its success is not shown', attempt.n]);
  });

  const [denied, approved] = [
    await agents.start(0, 'needs_approval'),
    await agents.start(0, 'needs_approval'),
  ];
  await Promise.all([decide(agents, 0, denied, 'deny'), decide(agents, 1, approved, 'approve')]);
  const model = await agents.start(0, 'short_wait', { fail: true });
  const message = (await redis.rpop('intercepted'))!;
  await send(
    ...[model.token!, denied.token!, randomUUID()].map((id) => message.replaceAll(model.token!, id)),
  );
  expected.push(['it was sent without approval', denied.n], ['it ran, and is not in the ledger', undefined]);

  // Simulates a proxy that drops the client's cancel. Retried, because on a slow machine the reply can come first.
  const withoutCancel = Object.assign(Object.create(agents) as Agents, {
    bridges: { ...fleet.bridges, cancelRequest: async () => undefined },
  });
  await until(
    async () => 'gaveUpAt' in (await giveUpAndRepeat(withoutCancel, { roll: 0, first: 0, second: 1 })),
  );
  expected.push(['one call became two jobs', agents.attempts.findLast(({ repeat }) => repeat)!.n]);
  for (const roll of [0, 0.015, 0.1, 0.9]) await giveUpAndRepeat(agents, { roll, first: 0, second: 1 });
  for (const name of ['work', 'callback', 'chain', 'chord'] as const) await agents.start(1, name);

  await redis.set(`${LEDGER}note:slow`, '', 'EX', 7200);
  await redis.set('mcp-celery.no-expiry', '');
  expected.push(
    ['it was left in Redis', `${LEDGER}note:slow`],
    ['it was left in Redis', 'mcp-celery.no-expiry'],
  );

  const { violations } = await checkInvariants(fleet, agents, [], { redis: () => redis });
  const named = violations.map(({ violation, n, evidence }) =>
    String([violation, typeof evidence === 'string' ? evidence : n]),
  );
  const others = violations.filter((_, index) => !expected.map(String).includes(named[index]!));
  expect(others).toEqual([]);
  expect(new Set(named)).toEqual(new Set(expected.map(String)));
});
