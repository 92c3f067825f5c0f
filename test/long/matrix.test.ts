import { join } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import { cli } from '../support/cli.js';
import { testPython } from '../support/fixture.js';
import { root, runPython, startRedis, startWorker, tempDir, type RedisServer } from '../support/index.js';
import { describeWith } from '../support/installed.js';
import { type RabbitServer, startRabbit } from '../support/rabbitmq.js';
import { startSqs } from '../support/sqs.js';

type Broker = 'redis' | 'rabbitmq' | 'sqs';

/** The app; its broker; and whether the return value and the exception reach the agent, or only that it ended so. */
const APPS: [string, Broker, value: boolean, exception: boolean][] = [
  ['bookwyrm', 'redis', true, true],
  ['wger', 'redis', true, true],
  ['codabench', 'rabbitmq', true, true],
  ['paperless', 'redis', false, true],
  ['indico', 'redis', false, true],
  ['prowler', 'redis', true, true],
  ['intelowl', 'redis', true, true],
  ['nautobot', 'redis', false, false],
  ['warehouse', 'redis', false, false],
  ['readthedocs', 'redis', false, false],
  ['saleor', 'redis', false, false],
  ['safe', 'rabbitmq', false, false],
  ['treeherder', 'rabbitmq', false, false],
  ['notifications', 'sqs', false, false],
];

describeWith(['rabbitmq'])('with the settings of', () => {
  let redis: RedisServer;
  let rabbit: RabbitServer;
  let socket: string;
  let db = 0;

  beforeAll(async () => {
    socket = join(tempDir(), 'redis.sock');
    [redis, rabbit] = await Promise.all([
      startRedis({ args: ['--databases', '32', '--unixsocket', socket] }),
      startRabbit(),
      startSqs(),
    ]);
  });

  test.each(APPS)(
    '%s, init, doctor and call give a true success and failure',
    async (name, kind, value, exception) => {
      const [cwd, app] = [tempDir(), `production.${name}`];
      const broker = { redis: redis.url(db++), rabbitmq: rabbit.url(), sqs: 'sqs://' }[kind];
      const env = {
        APP_BROKER: broker,
        APP_REDIS: redis.url(db++),
        APP_SOCKET: socket,
        APP_FOLDER: cwd,
        XDG_STATE_HOME: cwd,
        PYTHONPATH: join(root, 'test', 'support', 'apps'),
        PYTHONDONTWRITEBYTECODE: '1',
        // Some of these apps accept pickle, and CI runs as root.
        C_FORCE_ROOT: '1',
      };
      if (['prowler', 'intelowl'].includes(name)) {
        const migrate = `import ${app}\nfrom django.core import management\nmanagement.execute_from_command_line(["", "migrate"])`;
        await runPython(migrate, { env });
      }
      const [init, worker] = await Promise.all([
        cli(['init', '-A', app, '--python', testPython], { cwd, env }),
        startWorker({ app, cwd, broker: '', env, concurrency: 1, skipPing: kind === 'sqs' }),
      ]);
      expect([init.code, init.stdout]).toEqual([0, expect.not.stringContaining('Make these edits')]);

      const secrets = kind === 'rabbitmq' ? { CELERY_BROKER_URL: broker } : {};
      const run = async (...args: string[]) =>
        JSON.parse((await cli(args, { cwd, env: { ...env, ...secrets } })).stdout);
      const { findings } = await run('doctor', '--json');
      expect(findings.filter(({ level }: { level: string }) => level === 'error')).toEqual([]);

      const success = await run('call', 'total', '--args', '{"price": 7, "count": 6}', '--timeout', '30');
      expect([success.status, success.result]).toEqual(['COMPLETED', value ? 42 : undefined]);
      const failure = await run('call', 'refund', '--args', '{"order": 5}', '--timeout', '30');
      expect(failure).toMatchObject({ status: 'FAILED', error: { code: 'task_failed' } });
      expect(failure.error.message).toContain(exception ? 'order 5 is closed' : "the worker's log");

      await worker.stop();
      expect(worker.output()).toMatch(new RegExp(`${success.token}\\] succeeded in \\S+ 42`));
      expect(worker.output()).toContain(`${failure.token}] raised unexpected: ValueError`);
    },
    120_000,
  );
});
