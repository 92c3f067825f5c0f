import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { root, startWorker, tempDir, until, type WorkerOptions } from '../../support/index.js';

export const VISIBILITY = { visibility_timeout: 5, unacked_mutex_expire: 5 };
/** Longer than any task runs without a word, but those of a drain. */
const QUIET_MS = 1500;

/** A line of the workers' own record. */
export interface Entry {
  event: 'began' | 'succeeded' | 'failed' | 'revoked';
  task: string;
  id: string;
  at: number;
  n?: number;
  /** The broker delivered this message before. */
  again?: boolean;
}

/** Two workers, each of which can be ended and started again. */
export async function startWorkers(options: WorkerOptions) {
  const log = join(tempDir(), 'record.jsonl');
  writeFileSync(log, '');
  const newWorker = () =>
    startWorker({
      app: 'faults_app',
      cwd: join(root, 'test', 'faults'),
      env: { FAULTS_LOG: log },
      concurrency: 4,
      // Jobs do not wait until a new worker answers a ping, so neither does the run.
      skipPing: true,
      ...options,
    });
  const workers = await Promise.all([newWorker(), newWorker()]);
  /** Why each ended that was not told to. */
  const deaths: string[] = [];

  return {
    deaths,
    record: (): Entry[] => JSON.parse(`[${readFileSync(log, 'utf8').trim().replaceAll('\n', ',')}]`),

    /** As a supervisor would. */
    async revive() {
      for (const [index, worker] of workers.entries()) {
        if (worker.alive()) continue;
        const output = worker.output();
        deaths.push(/Unrecoverable error[^]*?(?=\n\[\d{4}-|$)/.exec(output)?.[0] ?? output.slice(-2000));
        workers[index] = await newWorker();
      }
    },

    async kill(index: number) {
      await workers[index]!.kill();
      workers[index] = await newWorker();
    },

    /** A warm shutdown of both, as in a deploy. They finish their jobs beside the new ones. False if one had to be killed. */
    async drain() {
      await this.revive();
      const old = [...workers];
      for (const worker of old) process.kill(worker.pid, 'SIGTERM');
      workers.splice(0, 2, ...(await Promise.all([newWorker(), newWorker()])));
      const ended = await until(() => !old.some((worker) => worker.alive()), 30_000).catch(() => false);
      await Promise.all(old.map((worker) => worker.kill()));
      return ended;
    },

    /** Only a worker that starts looks at once for the messages that a dead one left unacknowledged on Redis. */
    async restart() {
      await this.quiet();
      await Promise.all(workers.map((worker) => worker.stop()));
      if (!options.broker.startsWith('amqp')) await sleep(VISIBILITY.visibility_timeout * 1000);
      workers.splice(0, 2, await newWorker());
    },

    async quiet() {
      await until(() => Date.now() - statSync(log).mtimeMs > QUIET_MS, 120_000);
    },

    stop: () => Promise.all(workers.map((worker) => worker.kill())),
  };
}

export type Workers = Awaited<ReturnType<typeof startWorkers>>;
