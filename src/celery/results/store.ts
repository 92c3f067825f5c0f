import type { TaskInfo } from '../../jobs/status.js';

/** Celery's result backend, as the bridge reads it. It never writes there. */
export interface ResultStore {
  read(tokens: string[]): Promise<TaskInfo[]>;
  open?(report: (info: TaskInfo) => Promise<void>): void;
  watch?(tokens: string[]): Promise<void>;
  unwatch?(tokens: string[]): Promise<void>;
  close(): Promise<void>;
}
