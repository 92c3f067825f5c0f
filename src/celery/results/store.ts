import type { BackendHost } from '../../jobs/backend.js';
import type { TaskState } from '../../jobs/observation.js';

export interface ReadOptions {
  /** Loads a long return value too. Otherwise a state may have only its `resultSize`. */
  withResult?: boolean;
}

/** Celery's result backend, as the bridge reads it. Only `abort` writes there. */
export interface ResultStore {
  /** Some workers write REVOKED to this store on merely receiving a revoke, even over a finished task's result. */
  readonly revokeOverwritesResult?: boolean;
  /** A problem that the last read met, such as a missing table. */
  readonly warning?: string;
  /** Reads all tokens in one request. A value that cannot be decoded becomes that job's error, and is not thrown. */
  read(tokens: string[], options?: ReadOptions): Promise<TaskState[]>;
  /** Stores ABORTED, unless the job's state is final. Returns whether it did. */
  abort?(token: string): Promise<boolean>;
  /** For a table that may lack a `children` column: whether it has one. Undefined if there is no table yet. */
  recordsChildren?(): Promise<boolean | undefined>;
  open?(host: BackendHost): void;
  /** For `rpc://`: the queue to which workers must publish a job's states. Resolves once the queue is ready. */
  replyTo?(): Promise<string>;
  watch?(tokens: string[]): Promise<void>;
  unwatch?(tokens: string[]): Promise<void>;
  close(): Promise<void>;
}
