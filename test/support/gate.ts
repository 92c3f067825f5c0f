import { randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { until } from '../../scripts/lib/until.js';
import { defer } from './cleanup.js';
import { sharedDir } from './fixture.js';

/**
 * Controls one run of the fixture's `gate` task, which blocks until the test calls `open()`. This keeps a job running
 * for as long as a test needs, without sleeps. The two sides communicate through files in `sharedDir()`.
 */
export interface Gate {
  /** The task's `name` argument. */
  name: string;
  started(): Promise<void>;
  /** Makes the task call `update_state`, and resolves after that call. */
  progress(meta: unknown, state?: string | null): Promise<void>;
  open(): void;
  finished(): boolean;
}

export function newGate(): Gate {
  const name = `gate-${randomUUID()}`;
  const path = (file: string) => join(sharedDir(), name, file);
  const has = (file: string) => existsSync(path(file));
  const open = () => writeFileSync(path('open'), '');
  let updates = 0;

  mkdirSync(path('.'));
  // A gate left shut would hold a slot of a worker that later tests share.
  defer(open);

  return {
    name,
    open,
    finished: () => has('finished'),
    async started() {
      await until(() => has('started'));
    },
    async progress(meta, state = 'PROGRESS') {
      const update = `update-${updates++}`;
      // Renamed into place, so the task never reads half a file.
      writeFileSync(path('draft'), JSON.stringify({ state, meta: meta ?? null }));
      renameSync(path('draft'), path(`${update}.json`));
      await until(() => has(`${update}.done`));
    },
  };
}
