import type { Json, JsonObject } from '../common/json.js';
import type { TaskInfo, TaskStatus } from './status.js';
import type { AsyncToolDef } from './tool.js';

/** One run of a task. The bridge chooses the token. */
export interface TaskCall {
  token: string;
  tool: AsyncToolDef;
  args: Json[];
  kwargs: JsonObject;
}

/** What a backend knows of a call before sending it. The ledger keeps it with the job. */
export interface Plan {
  /** Whatever the backend needs to find the job again, from any process. */
  route?: JsonObject;
}

export interface JobRef extends Plan {
  token: string;
  status: TaskStatus;
}

export interface CancelReport {
  /** `removed` and `stopped` end the job, so give them only when it can no longer run. */
  outcome: 'removed' | 'stopped' | 'requested';
}

/**
 * A task queue. It reports what it sees and remembers nothing for the bridge: unknown tokens, owners,
 * expiry and final statuses are the ledger's business. Failures are thrown as `BackendError`.
 */
export interface TaskBackend {
  /** Resolves once the queue has taken the job. Never sends it twice. */
  dispatch(call: TaskCall): Promise<void>;
  /** The state of each job that there is news of. `result` may be left to the method of that name. */
  status(tokens: string[]): Promise<TaskInfo[]>;
  /** A completed job's return value, or undefined if the queue no longer has it. */
  result(token: string): Promise<Json | undefined>;
  cancel(job: JobRef, options: { terminate: boolean }): Promise<CancelReport>;

  /** Called before anything is recorded or sent. Throws to refuse the call. */
  plan?(call: TaskCall): Plan;
  /** Called once, before any other method, with the function that takes pushed states. */
  open?(report: (info: TaskInfo) => Promise<void>): void;
  /** Asks for these jobs' states to be pushed. Without it, they are read once a second. */
  watch?(tokens: string[]): Promise<void>;
  unwatch?(tokens: string[]): Promise<void>;
  /** Warnings about tools that cannot work as things stand. */
  check?(tools: AsyncToolDef[]): Promise<string[]>;
  close?(): Promise<void>;
}
