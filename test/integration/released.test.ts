import { beforeAll, describe, expect, test } from '@jest/globals';
import { prepareManifest } from '../support/bridge.js';
import { cli } from '../support/cli.js';
import { startReplica } from '../support/http.js';
import { executions, type Reply, startRedis, startWorker } from '../support/index.js';
import { ANN } from '../support/operator.js';
import { onRedis, tools } from '../support/polling.js';
import { openReleasedLedger, recordedRun } from '../support/released-ledger.js';
import { lost, RELEASES, surfaceOf } from '../support/released.js';

const STORES = ['redis', 'sqlite'] as const;
const FIELDS = ['token', 'status', 'result', 'progress', 'metadata', 'cancellation', 'tracked', 'approval'];
const ROW_FIELDS = [
  'token',
  'tool',
  'arguments',
  'status',
  'progress',
  'cancellation',
  'tracked',
  'approval',
  'created_at',
];

const pick = (reply: Reply, fields: string[]) => Object.fromEntries(fields.map((it) => [it, reply[it]]));

/** The released fields, without the bridge's wording. A task's own exception is data, and stays. */
function facts({ error, jobs, ...reply }: Reply): object {
  return {
    ...pick(reply, FIELDS),
    error: error && {
      code: error.code,
      type: error.type,
      message: error.type && error.message,
      retry_after: typeof error.retry_after,
    },
    jobs: (jobs as Reply[] | undefined)?.map((row) => pick(row, ROW_FIELDS)),
  };
}

describe.each(RELEASES.flatMap((release) => STORES.map((store) => [release, store] as const)))(
  'a ledger of %s in %s',
  (release, store) => {
    const recorded = recordedRun(release, store).calls;
    let ledger: Awaited<ReturnType<typeof openReleasedLedger>>;

    beforeAll(async () => {
      ledger = await openReleasedLedger(store, release);
    });

    test.each(recorded.map(({ tool, about }, index) => [tool, about, index] as const))(
      '%s answers as it did: %s',
      async (tool, _about, index) => {
        const { args, isError, reply } = ledger.calls[index]!;
        const today = await ledger.bridge.call(tool, args);
        expect([today.isError, facts(today.reply)]).toEqual([isError, facts(reply)]);
      },
    );
  },
);

describe.each(STORES)('the jobs of 0.1.0 in %s', (store) => {
  test('a big integer keeps its digits', async () => {
    const { bridge, tokens } = await openReleasedLedger(store, '0.1.0');
    const { text } = await bridge.call('job_result', { token: tokens.completed });
    expect(text).toMatch(/"result":\s*1915883588174806058\b/);
  });

  test('unfinished jobs go on to their end', async () => {
    const { bridge, redis, tokens } = await openReleasedLedger(store, '0.1.0');
    const cancelled = await bridge.call('job_cancel', { token: tokens.pending });
    expect(cancelled.reply).toMatchObject({ status: 'CANCELLED', cancellation: 'removed' });

    for (const [token, cancellation] of [[tokens.running], [tokens.requested, 'too_late']]) {
      const state = { task_id: token, status: 'SUCCESS', result: 'opened' };
      await redis.client(1).set(`celery-task-meta-${token}`, JSON.stringify(state));
      const { reply } = await bridge.call('job_status', { token, wait: 20 });
      expect(facts(reply)).toEqual(facts({ token, status: 'COMPLETED', result: 'opened', cancellation }));
    }
  });
});

describe.each(STORES)('the jobs of 0.2.0 in %s', (store) => {
  async function open() {
    const ledger = await openReleasedLedger(store, '0.2.0');
    const { path, env } = prepareManifest(ledger.manifest);
    return {
      ...ledger,
      jobsCommand: (...args: string[]) => cli(['jobs', ...args, '--json', '--manifest', path], { env }),
      outcome: async (token?: string) => (await ledger.bridge.call('job_result', { token, wait: 20 })).reply,
    };
  }

  test('an operator finds the request, with its whole arguments', async () => {
    const { jobsCommand, tokens, request } = await open();
    const waiting = JSON.parse((await jobsCommand('list', '--waiting')).stdout);
    expect(waiting.jobs).toMatchObject([{ token: tokens.guarded }]);

    const { timeline: _wording, ...fields } = request!;
    expect(JSON.parse((await jobsCommand('show', tokens.guarded!)).stdout)).toMatchObject({
      ...fields,
      request: { ...(fields as { request: object }).request, queue: 'celery', defaults: {}, headers: [] },
    });
  });

  test('a callback that came while no bridge ran ends its job', async () => {
    const { outcome, tokens } = await open();
    expect(await outcome(tokens.callback_waiting)).toMatchObject({ status: 'COMPLETED', result: 11 });
  });

  test('the request, the workflow, the followed job and the queued callback job go on to their end', async () => {
    const { jobsCommand, outcome, redis, restoreResults, tokens } = await open();
    const earlier = executions().length;
    await restoreResults();
    expect(await jobsCommand('approve', tokens.guarded!)).toMatchObject({ code: 0 });
    await startWorker({ ...onRedis(redis).worker, app: 'canvases', queues: ['celery', 'parked'] });

    expect(await outcome(tokens.guarded)).toMatchObject({ status: 'COMPLETED', result: 42 });
    expect(await outcome(tokens.workflow)).toMatchObject({ status: 'COMPLETED', result: 36 });
    expect(await outcome(tokens.followed)).toMatchObject({ status: 'COMPLETED', result: 12 });
    expect(await outcome(tokens.callback_queued)).toMatchObject({ status: 'COMPLETED', result: 7 });
    // No step that had run under the release runs again.
    const tasks = executions()
      .slice(earlier)
      .map(({ task }) => task);
    expect(tasks.sort()).toEqual(['add', 'add', 'add', 'total', 'total']);
  });
});

describe.each(RELEASES)('release %s', (release) => {
  const surface = surfaceOf(release);

  test.each(Object.entries<string[]>(surface.flags))('%s keeps its flags', async (command, flags) => {
    const words = command.split(' ').slice(1);
    const { code, stdout } = await cli([...words, '--help']);
    // An unknown command gets the program's help.
    expect([code, stdout]).toEqual([0, expect.stringContaining(`Usage: ${command}`)]);
    const terms = stdout.match(/(?<=^ {2})-\S+( \S+)*/gm) ?? [];
    expect(
      lost(
        flags,
        terms.flatMap((term) => term.split(/,? /)),
      ),
    ).toEqual([]);
  });

  test('the HTTP routes answer as they did', async () => {
    const oauth = { issuer: 'https://login.invalid', audience: 'https://mcp.invalid/mcp' };
    const http = { auth: { oauth }, operators: { ann: ANN } };
    const replica = await startReplica({
      celery: onRedis(await startRedis()).celery,
      http,
      tools: tools('add'),
    });
    const statuses: Record<string, number> = {};
    for (const route of Object.keys(surface.routes))
      statuses[route] = (await fetch(replica.at(route))).status;
    expect(statuses).toEqual(surface.routes);
  });
});
