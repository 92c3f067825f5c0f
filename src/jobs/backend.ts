import type { Json, JsonObject } from '../common/json.js';
import type { LocateResult, Observation, TaskState } from './observation.js';
import type { TaskInfo, TaskStatus } from './status.js';
import type { AsyncToolDef } from './tool.js';
import type { WorkflowState } from './workflow.js';

/**
 * A task queue. It reports what it sees, and need remember nothing: the ledger deals with unknown tokens, owners,
 * expiry and final statuses. Failures are thrown as `BackendError`.
 */
export interface TaskBackend {
  /** Resolves once the broker has confirmed the job. It must never publish a job twice. */
  dispatch(call: TaskCall): Promise<void>;
  /** The state of each job that has one. `result` may be left to the method of that name. */
  status(tokens: string[]): Promise<TaskInfo[]>;
  /** A completed job's return value, or undefined if it has expired. */
  result(token: string): Promise<Json | undefined>;
  /** One attempt to cancel. The bridge repeats it for as long as the outcome is `requested`. */
  cancel(job: JobRef, options: CancelOptions): Promise<CancelReport>;

  /** How often the jobs that calls wait for are polled. Default 1000. */
  readonly rereadMs?: number;
  /** @internal `watch` can be called before `dispatch`, and then no state is missed. */
  readonly watchesBeforeDispatch?: boolean;
  /** `dispatch` honours `TaskCall.once`. */
  readonly resends?: boolean;
  /** A worker can overwrite a completed job's state, as a revoke does in Celery's SQL backends. */
  readonly fragile?: boolean;
  /** Whether this tool's outcomes can be known. By default they can, unless it sets `ignoreResult`. */
  tracks?(tool: AsyncToolDef): boolean;
  /** Searches the workers and the queue for each job, and then reads its state. Keyed by token. */
  look?(jobs: LocateRequest[]): Promise<Map<string, Observation>>;
  /** A simpler `look`. For each job that it finds: RUNNING, a final state, or PENDING with the reason as its message. */
  locate?(jobs: JobRef[]): Promise<TaskInfo[]>;
  /** Called before anything is recorded or published. Throws to refuse the call. */
  plan?(call: TaskCall): DispatchPlan;
  /** Called once, when the server starts. */
  open?(host: BackendHost): void;
  /** Subscribes to these jobs' states, which then go to `BackendHost.report`. */
  watch?(tokens: string[]): Promise<void>;
  unwatch?(tokens: string[]): Promise<void>;
  /** Rejects unless jobs could be published and read now. */
  ping?(): Promise<void>;
  /** Warnings about tools that cannot work with the current workers. */
  check?(tools: AsyncToolDef[]): Promise<string[]>;
  close?(): Promise<void>;
}

export const DEFAULT_MAX_RESULT_SIZE = 32 * 1024 * 1024;

/** What a backend can call. `report` and `deliver` resolve once the ledger holds the state. */
export interface BackendHost {
  /** Takes a pushed state of a watched job. */
  report(info: TaskInfo): Promise<void>;
  /** Takes a state of any job, when the backend cannot read that state again. */
  deliver(info: TaskState): Promise<void>;
  /** The same for all processes that share the ledger, and for no others. */
  ledgerId(): Promise<string>;
  /** `limits.max_result_size`, so that a backend need not load a result that would be refused. */
  readonly maxResultSize?: number;
}

/** One run of a task. The bridge chooses the token. */
export interface TaskCall {
  token: string;
  tool: AsyncToolDef;
  args: Json[];
  kwargs: JsonObject;
  /** The tool's `headers`, with their bindings filled in. */
  headers?: JsonObject;
  /** The values of the bindings in the tool's `workflow`. */
  bound?: JsonObject;
  trace?: Trace;
  /** The dispatch must be idempotent: if this token is dispatched again, the job still runs once. */
  once?: true;
}

/** A W3C trace context. */
export type Trace = { traceparent: string; tracestate?: string };

/** What a backend knows of a call before publishing it. The ledger stores it with the job. */
export interface DispatchPlan {
  /** Whatever the backend needs to find the job again, from any process. */
  route?: JsonObject;
  /** For a job of several tasks. The backend is then asked about those tasks, by their own ids. */
  flow?: WorkflowState;
  /** How many jobs the call counts as toward its caller's limits. Default 1. */
  weight?: number;
  /** Why the broker cannot cancel the job, as a message for the agent. Every cancel is then refused. */
  uncancellable?: string;
  /** The manifest would refuse `follow` on this tool. */
  unfollowable?: true;
  /** The kinds of failure after which the broker delivers the job again. `timeout` is the hard time limit. */
  redeliveredAfter?: ('timeout' | 'failure')[];
}

/** A job, or one step of a workflow. */
export interface JobRef extends Pick<DispatchPlan, 'route'> {
  token: string;
  status: TaskStatus;
  tracked?: false;
  /** When the countdown ends. */
  startsAt?: number;
}

export interface LocateRequest extends JobRef {
  /** The job is about to be marked as failed, so reading all of a long queue is worth its cost. */
  thorough?: boolean;
  /** The job has a time limit, so the search should find out whether its worker enforces that. */
  timeLimited?: boolean;
  /** The step before this one has succeeded, and its record does not list this one as a child. */
  unlistedBy?: { task?: string };
  /** The worker on which the job was last seen, and when. */
  holder?: { worker: string; at: number };
}

export interface CancelOptions {
  terminate: boolean;
  /**
   * Present if a running task is to be asked to abort. `asked`: an earlier attempt may have asked it. `record` stores
   * that flag, and resolves once the ledger holds it.
   */
  abort?: { asked: boolean; record(asked: boolean): Promise<unknown> };
  /** The previous attempt's `CancelReport.memo`. */
  memo?: string;
  /** Records where the job was found, and resolves once the ledger holds that. */
  seen?(search: LocateResult): Promise<unknown>;
}

export interface CancelReport {
  /** `removed` and `stopped` end the job, so return them only when it can no longer run. */
  outcome: 'removed' | 'stopped' | 'requested';
  /** For the agent: why the job goes on, or how it was stopped. */
  message?: string;
  /** State for the next attempt, whichever process makes it. */
  memo?: string;
  /** The time to wait before the next attempt. */
  pauseMs?: number;
}
