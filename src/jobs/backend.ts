import type { Json, JsonObject } from '../common/json.js';
import type { Observation, LocateResult, TaskState } from './observation.js';
import type { TaskInfo, TaskStatus } from './status.js';
import type { AsyncToolDef } from './tool.js';
import type { WorkflowState } from './workflow.js';

/** One run of a task. The bridge chooses the token. */
export interface TaskCall {
  token: string;
  tool: AsyncToolDef;
  args: Json[];
  kwargs: JsonObject;
  /** The tool's `headers`, with their bindings filled in. */
  headers?: JsonObject;
  /** What the bindings in the tool's `workflow` stand for. */
  bound?: JsonObject;
  trace?: Trace;
  /** A backend that `resends` is to remember this job, so that it can be dispatched again and still run once. */
  once?: true;
}

/** A W3C trace context. */
export type Trace = { traceparent: string; tracestate?: string };

/** What a backend knows of a call before sending it. The ledger keeps it with the job. */
export interface DispatchPlan {
  /** Whatever the backend needs to find the job again, from any process. */
  route?: JsonObject;
  /** For a job of several tasks. The backend is then asked about those, by their own ids. */
  flow?: WorkflowState;
  /** How many jobs it counts as toward its caller's limits. Default 1. */
  weight?: number;
  /** Why the queue cannot cancel the job, for a model. Every cancel is then refused. */
  uncancellable?: string;
}

export interface JobRef extends Pick<DispatchPlan, 'route'> {
  token: string;
  status: TaskStatus;
  tracked?: false;
  /** When its countdown ends. */
  startsAt?: number;
}

/** A job to look for. */
export interface LocateRequest extends JobRef {
  /** The bridge is about to give up on it, so a long search is worth its cost. */
  thorough?: boolean;
  /** The worker on which it was last seen, and when. */
  holder?: { worker: string; at: number };
}

export interface CancelOptions {
  terminate: boolean;
  /** A running task is to be asked to abort. `record` resolves once the ledger holds whether it may have been. */
  abort?: { asked: boolean; record(asked: boolean): Promise<unknown> };
  /** From the last attempt's report, whichever process made it. */
  memo?: string;
  /** Records where the job was seen, and resolves once the ledger holds that. */
  seen?(search: LocateResult): Promise<unknown>;
}

export interface CancelReport {
  /** `removed` and `stopped` end the job, so give them only when it can no longer run. */
  outcome: 'removed' | 'stopped' | 'requested';
  /** For a model: why the job goes on, or what `stopped` rests on. */
  message?: string;
  memo?: string;
  /** Another attempt is no use before this much time has passed. */
  pauseMs?: number;
}

/** What the bridge offers to a backend. Each function resolves once the ledger holds what it was given. */
export interface BackendHost {
  /** Takes a pushed state of a watched job. */
  report(info: TaskInfo): Promise<void>;
  /** Takes a state of any job that the backend cannot give again. */
  deliver(info: TaskState): Promise<void>;
  /** The same for all processes that share the ledger, and for no others. */
  ledgerId(): Promise<string>;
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
  /** Repeated until the job ends, for as long as the outcome is `requested`. */
  cancel(job: JobRef, options: CancelOptions): Promise<CancelReport>;

  /** How often the jobs that someone waits on are read. Default 1000. */
  readonly rereadMs?: number;
  /** @internal `watch` may come before `dispatch`, and then every state is pushed. */
  readonly watchesBeforeDispatch?: boolean;
  /** It honours a call's `once`. */
  readonly resends?: boolean;
  /** A worker can write over a completed job's state. */
  readonly fragile?: boolean;
  /** Whether this tool's outcomes can be known. Default: unless it sets `ignoreResult`. */
  tracks?(tool: AsyncToolDef): boolean;
  /** What the workers, the queue and the stored states show of each job, by token. */
  look?(jobs: LocateRequest[]): Promise<Map<string, Observation>>;
  /** In place of `look`: asks where quiet jobs are. Gives RUNNING, a final state, or PENDING with a reason as its message. */
  locate?(jobs: JobRef[]): Promise<TaskInfo[]>;
  /** Called before anything is recorded or sent. Throws to refuse the call. */
  plan?(call: TaskCall): DispatchPlan;
  /** Called once, when the server starts. */
  open?(host: BackendHost): void;
  /** Asks for these jobs' states to be pushed. */
  watch?(tokens: string[]): Promise<void>;
  unwatch?(tokens: string[]): Promise<void>;
  /** Rejects unless jobs could be sent and read now. */
  ping?(): Promise<void>;
  /** Warnings about tools that cannot work as things stand. */
  check?(tools: AsyncToolDef[]): Promise<string[]>;
  close?(): Promise<void>;
}
