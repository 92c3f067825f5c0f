import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { root, startWorker, tempDir, until, type WorkerOptions } from '../../support/index.js';

export const VISIBILITY = { visibility_timeout: 5, unacked_mutex_expire: 5 };
/** Longer than any task runs, except the slow tasks of the drain fault. */
const IDLE_MS = 1500;

/** A line of the log that faults_app.py writes. */
export interface WorkerEvent {
  event: 'began' | 'succeeded' | 'failed' | 'revoked';
  task: string;
  id: string;
  at: number;
  n?: number;
  /** The broker delivered this message before. */
  redelivered?: boolean;
}

/** Two workers, each of which can be killed and restarted. */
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
  /** The error output of each worker that exited by itself. */
  const crashes: string[] = [];

  return {
    crashes,
    eventLog: (): WorkerEvent[] => JSON.parse(`[${readFileSync(log, 'utf8').trim().replaceAll('\n', ',')}]`),

    /** Restarts the workers that crashed, as a supervisor would. */
    async restartDead() {
      for (const [index, worker] of workers.entries()) {
        if (worker.alive()) continue;
        const output = worker.output();
        crashes.push(/Unrecoverable error[^]*?(?=\n\[\d{4}-|$)/.exec(output)?.[0] ?? output.slice(-2000));
        workers[index] = await newWorker();
      }
    },

    async kill(index: number) {
      await workers[index]!.kill();
      workers[index] = await newWorker();
    },

    /** A warm shutdown of both, as in a deploy. They finish their jobs beside the new ones. False if one had to be killed. */
    async drain() {
      await this.restartDead();
      const old = [...workers];
      for (const worker of old) process.kill(worker.pid, 'SIGTERM');
      workers.splice(0, 2, ...(await Promise.all([newWorker(), newWorker()])));
      const ended = await until(() => !old.some((worker) => worker.alive()), 30_000).catch(() => false);
      await Promise.all(old.map((worker) => worker.kill()));
      return ended;
    },

    /** On Redis, only a starting worker promptly restores the messages that a dead worker left unacknowledged. */
    async restart() {
      await this.waitUntilIdle();
      await Promise.all(workers.map((worker) => worker.stop()));
      if (!options.broker.startsWith('amqp')) await sleep(VISIBILITY.visibility_timeout * 1000);
      workers.splice(0, 2, await newWorker());
    },

    async waitUntilIdle() {
      await until(() => Date.now() - statSync(log).mtimeMs > IDLE_MS, 120_000);
    },

    stop: () => Promise.all(workers.map((worker) => worker.kill())),
  };
}

export type Workers = Awaited<ReturnType<typeof startWorkers>>;
