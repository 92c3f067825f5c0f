import { startWorker as startCelery, type WorkerOptions as CeleryOptions } from '../../scripts/lib/worker.js';
import { currentScope } from './cleanup.js';
import { appDir, type Execution, executions, fixtureEnv, testPython } from './fixture.js';

export interface WorkerOptions extends Partial<CeleryOptions> {
  broker: string;
  /** Celery settings for the fixture app. */
  config?: Record<string, unknown>;
}

export interface Worker {
  name: string;
  pid: number;
  alive(): boolean;
  output(): string;
  /** The task executions of all workers of this test file. */
  executions(): Execution[];
  /** A warm shutdown, which puts prefetched messages back; a kill if that takes five seconds. */
  stop(): Promise<void>;
  /** SIGKILL for the worker and its children. */
  kill(): Promise<void>;
}

export async function startWorker({ config = {}, env, ...options }: WorkerOptions): Promise<Worker> {
  const worker = await startCelery(currentScope(), {
    ...options,
    app: options.app ?? 'fixture',
    cwd: options.cwd ?? appDir,
    python: options.python ?? testPython,
    env: fixtureEnv({ FIXTURE_CONFIG: JSON.stringify(config), ...env }),
  });
  return { ...worker, executions };
}
