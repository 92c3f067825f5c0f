// What a backend reports about one task. A backend draws no conclusion: state/observe.ts does.
import type { TaskInfo } from './status.js';
import type { WorkflowState } from './workflow.js';

/** A source that was not consulted is absent. `stored` is read after `search`, so it is the newer one. */
export interface Observation {
  stored?: TaskState;
  search?: LocateResult;
}

/** A task's state as its worker reported it, to the result backend or by a callback. */
export interface TaskState extends TaskInfo {
  /**
   * The backend holds REVOKED, which does not prove that the task stopped. `heard`: a worker wrote the record on
   * receiving the revoke. `unclear`: the worker may have done that, or may have discarded the task.
   */
  revoked?: 'heard' | 'unclear';
  /** The state is ABORTED, which asks an `AbortableTask` to stop. */
  aborted?: true;
  /** With RETRYING: the countdown of the retry. */
  retryMs?: number;
  /** With COMPLETED: a worker can still overwrite the record. */
  firm?: false;
  /** The outcome is provisional: a source with more detail should report it too, in a moment. */
  early?: true;
  /** With COMPLETED: the source does not carry the return value. */
  resultless?: true;
  /** With COMPLETED: the return value is long, and is left to `TaskBackend.result`. This is its size. */
  resultSize?: number;
  /** The worker that reported the state. */
  worker?: string;
  /** With COMPLETED: the task returned an `AsyncResult` or a `GroupResult`. */
  handle?: ResultHandle;
  /** With COMPLETED: what the task published. Absent if the source does not record that. */
  children?: ChildTask[];
  /** The task that published this one, if the record has it. */
  parentId?: string;
  /** With FAILED: the failure is that of a chord that had to finish first, and this task never ran. */
  chordFailed?: true;
  /** With FAILED: the task had returned, and its worker failed to publish the next step. Not `Job.sending`. */
  sending?: true;
  /** With FAILED: an edit to the manifest that avoids the failure, for a tool without `workflow` or `follow`. */
  fix?: string;
  /** Of two provisional failures of one job, the one with the lower rank is the cause. */
  rank?: number;
  /** The task's name, if the record has it. */
  task?: string;
}

/** A task or a group. */
export interface ChildTask {
  id: string;
  tasks: WorkflowState & { ids: string[] };
}

export interface ResultHandle {
  /** The tasks that the handle names, if the job itself started them. */
  started?: WorkflowState;
  /** Otherwise, why they cannot be followed, as a clause for a message. */
  doubt?: string;
}

/** The result of searching the workers and the queue for a task. */
export interface LocateResult {
  place?: TaskLocation;
  blind?: BlindSpot[];
  /** Whether the worker process that last had the task still replies. */
  holder?: 'answers' | 'gone';
}

export type TaskLocation =
  /** A worker reports the task as active, reserved or scheduled. Only the prefork pool is sure to enforce a time limit. */
  | { at: 'running' | 'waiting' | 'scheduled'; worker?: string; enforcesTimeLimit?: true }
  | ({ at: 'queue' } & QueueInfo)
  /** The broker has delivered the message, and will redeliver it unless the worker acknowledges it. */
  | { at: 'unacknowledged' }
  /** The task called `self.replace`, and the broker holds its replacement. */
  | { at: 'replaced' }
  /** For a backend other than Celery, in its own words. */
  | { at: 'elsewhere'; message?: string };

/** A place that the search could not cover, so the task could be there. */
export type BlindSpot =
  /** `queue`: the broker's queues cannot be searched. `backlog`: only a thorough search reads all of this one. */
  | ({ in: 'queue' | 'backlog' } & QueueInfo)
  /** Only a thorough search reads all of the messages that workers have not acknowledged. */
  | { in: 'unacknowledged' }
  | { in: 'unknown queue' }
  /** A worker listens for remote control, or consumes the queue, and did not reply. */
  | { in: 'silent worker' }
  /** No worker on the task's queue listens for remote control. */
  | { in: 'no control' }
  /** The broker has no remote control, or the bridge's user may not use it. */
  | { in: 'no channel' }
  /** Workers do not report a task that waits for its `rate_limit`. */
  | { in: 'rate limit' }
  | { in: 'retry' }
  /** `LocateRequest.unlistedBy` may have `trail=False`, and so may have published the task without recording that. */
  | { in: 'no trail' };

export interface QueueInfo {
  queue: string;
  length: number;
  /** `nobody`: the broker counts no consumer. `unheard`: no worker that replied consumes the queue. */
  consumers?: 'nobody' | 'unheard';
}
