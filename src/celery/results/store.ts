import type { BackendHost } from '../../jobs/backend.js';
import type { TaskState } from '../../jobs/observation.js';

/** Celery's result backend, as the bridge reads it. Only `abort` writes there. */
export interface ResultStore {
  /** Some workers write REVOKED here on merely hearing a revoke, even over a finished result. */
  readonly revokeOverwritesResult?: boolean;
  /** What was amiss at the last read, though it did not fail. */
  readonly warning?: string;
  /** One request for all the tokens. A value that cannot be decoded is that job's error, and not thrown. */
  read(tokens: string[]): Promise<TaskState[]>;
  /** Stores ABORTED, unless the job's state is final. Gives whether it did. */
  abort?(token: string): Promise<boolean>;
  open?(host: BackendHost): void;
  /** The queue that a job's states must be sent to, once it is ready for them. */
  replyTo?(): Promise<string>;
  watch?(tokens: string[]): Promise<void>;
  unwatch?(tokens: string[]): Promise<void>;
  close(): Promise<void>;
}
