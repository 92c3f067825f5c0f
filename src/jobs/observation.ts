import type { TaskInfo } from './status.js';
import type { WorkflowState } from './workflow.js';

/** A state as the worker left it, with what else the record shows. */
export interface TaskState extends TaskInfo {
  /**
   * A revoke that is no end. `heard`: a worker merely heard of it. `unclear`: the record would look the same had a
   * worker dropped the job.
   */
  revoked?: 'heard' | 'unclear';
  /** The state asks the task to abort. */
  aborted?: true;
  /** With RETRYING: the delay of the next attempt. */
  retryMs?: number;
  /** With COMPLETED: where it is stored, a worker can still write over it. */
  firm?: false;
  /** With a final status: a source that knows more should report it too, in a moment. */
  early?: true;
  /** With COMPLETED: the source does not carry the return value. */
  resultless?: true;
  /** The worker that says so. */
  worker?: string;
  /** With COMPLETED: the result only stands for other tasks. */
  handle?: ResultHandle;
  /** With FAILED: the task had returned, and its worker failed in sending what follows it. */
  sending?: true;
  /** Of two `early` failures of one job, that of the lower rank is the cause. */
  rank?: number;
  /** The task's name, where the record has it. */
  task?: string;
}

/** Those tasks, if the job itself has `started` them; or else why not, as a clause. */
export interface ResultHandle {
  started?: WorkflowState;
  doubt?: string;
}

export interface QueueInfo {
  queue: string;
  length: number;
  /** `nobody` is the broker's word. `unheard` is that of the workers that answer. */
  consumers?: 'nobody' | 'unheard';
}

/** Where a job was seen. */
export type TaskLocation =
  | { at: 'running' | 'waiting' | 'scheduled'; worker?: string }
  | ({ at: 'queue' } & QueueInfo)
  /** The broker has handed it to a worker, and will deliver it again unless that one acknowledges it. */
  | { at: 'unacknowledged' }
  /** The broker holds other tasks that will end under the job's id. */
  | { at: 'replaced' }
  /** A backend's own words. */
  | { at: 'elsewhere'; message?: string };

/** Where a job could be without being seen. */
export type BlindSpot =
  /** It cannot be searched; or, as a `backlog`, only by a thorough search. */
  | ({ in: 'queue' | 'backlog' } & QueueInfo)
  /** Messages that workers hold, of which only a thorough search reads all. */
  | { in: 'unacknowledged' }
  | { in: 'unknown queue' }
  | { in: 'silent worker' }
  /** No worker of the job's queue listens for questions. */
  | { in: 'no control' }
  /** The broker carries no questions, or does not let the bridge ask any. */
  | { in: 'no channel' }
  | { in: 'rate limit' }
  | { in: 'retry' };

/** What the workers and the queue showed. */
export interface LocateResult {
  place?: TaskLocation;
  blind?: BlindSpot[];
  /** Whether the very worker on which the job was last seen still answers. */
  holder?: 'answers' | 'gone';
}

/** What each source saw of one job. A source that was not asked is absent. `stored` is read after the search. */
export interface Observation {
  stored?: TaskState;
  search?: LocateResult;
}

/** What the ledger keeps of the evidence. A stored format. */
export interface Liveness {
  /** The last sign of the job. */
  readonly sign: 'sent' | 'reported' | TaskLocation['at'];
  readonly signAt: number;
  /** The worker that last answered for it. */
  readonly worker?: string;
  /** Since when the job has been as it is. The longer that is, the less often it is looked for. Default `signAt`. */
  readonly since?: number;
  /** Default `signAt`. */
  readonly lookedAt?: number;
  /** While it is out of sight: how much of the bridge's patience is used up, from 0 to 1. */
  readonly spent?: number;
  /** The last look missed it, and left nothing unsearched that could be searched. */
  readonly missed?: true;
  /** While it is out of sight: when the bridge gives up, if nothing changes. */
  readonly deadline?: number;
  /** What the last look showed, for a model. */
  readonly says?: string;
}
