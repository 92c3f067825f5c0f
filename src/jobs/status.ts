import type { ErrorCode } from '../common/errors.js';
import type { Json } from '../common/json.js';

/** A job's status. `COMPLETED`, `FAILED` and `CANCELLED` are final and never change. */
export const TaskStatus = {
  PENDING: 'PENDING',
  RUNNING: 'RUNNING',
  RETRYING: 'RETRYING',
  COMPLETED: 'COMPLETED',
  FAILED: 'FAILED',
  CANCELLED: 'CANCELLED',
} as const;
export type TaskStatus = keyof typeof TaskStatus;

export function isFinal(status: TaskStatus): boolean {
  return status === 'COMPLETED' || status === 'FAILED' || status === 'CANCELLED';
}

/** What became of a request to cancel. Only `requested` can still change. */
export type Cancellation = 'removed' | 'stopped' | 'requested' | 'too_late';

export interface TaskError {
  code: ErrorCode;
  message: string;
  /** The class of a Python exception. */
  type?: string;
  traceback?: string;
  /** The task at which a workflow failed. */
  step?: string;
  /** With `rate_limited`: the seconds after which to try again. */
  retry_after?: number;
}

export function errorSummary({ type, message }: TaskError): string {
  return type && type !== message ? `${type}: ${message}` : message;
}

/** How a job ended. */
export type Outcome = Pick<TaskInfo, 'status' | 'result' | 'error'>;

/** What is known about a job at one moment. */
export interface TaskInfo {
  token: string;
  status: TaskStatus;
  /** From 0 to 1. */
  progress?: number;
  metadata?: Json;
  /** One line for the agent. */
  message?: string;
  /** The task's return value; `null` is a value. */
  result?: Json;
  error?: TaskError;
  /** When the job ended, in milliseconds since the epoch. */
  endedAt?: number;
}
