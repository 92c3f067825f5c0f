import type { BackendHost } from '../../jobs/backend.js';
import type { TaskState } from '../../jobs/observation.js';

/** Celery's result backend, as the bridge reads it. Only `abort` writes there. */
export interface ResultStore {
  /** Some workers write REVOKED to this store on merely receiving a revoke, even over a finished task's result. */
  readonly revokeOverwritesResult?: boolean;
  /** A problem that the last read met, such as a missing table. */
  readonly warning?: string;
  /** Reads all tokens in one request. A value that cannot be decoded becomes that job's error, and is not thrown. */
  read(tokens: string[]): Promise<TaskState[]>;
  /** Stores ABORTED, unless the job's state is final. Returns whether it did. */
  abort?(token: string): Promise<boolean>;
  open?(host: BackendHost): void;
  /** For `rpc://`: the queue to which workers must publish a job's states. Resolves once the queue is ready. */
  replyTo?(): Promise<string>;
  watch?(tokens: string[]): Promise<void>;
  unwatch?(tokens: string[]): Promise<void>;
  close(): Promise<void>;
}
