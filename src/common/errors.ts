/** The `error.code` of a reply. */
export type ErrorCode =
  | 'invalid_arguments'
  | 'not_found'
  | 'not_ready'
  | 'task_failed'
  | 'outcome_unknown'
  | 'cancelled'
  | 'result_expired'
  | 'unreadable_result'
  | 'unavailable'
  | 'rate_limited'
  | 'too_large';

/** The base class of every error that the bridge throws on purpose. Its message is safe to show to a user. */
export class McpCeleryError extends Error {
  override name = 'McpCeleryError';
}

/** An error with a reply code. When a tool's handler throws it, the caller gets an error reply. */
export class CallError extends McpCeleryError {
  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** The token is unknown, expired or another caller's. The reply does not reveal which. */
export class TaskNotFound extends CallError {
  override name = 'TaskNotFound';
  constructor(readonly token: string) {
    super('not_found', 'No job has this token: it is mistyped, or the job has expired. Check the token.');
  }
}

/** A result was asked for before the job ended. */
export class TaskNotReady extends CallError {
  override name = 'TaskNotReady';
  constructor(
    readonly token: string,
    readonly status: string,
  ) {
    super('not_ready', `The job is ${status} and has no result yet.`);
  }
}

/** The caller is over a limit, and can retry after `retryAfter` seconds. */
export class RateLimited extends CallError {
  constructor(
    cause: string,
    readonly retryAfter: number,
  ) {
    super('rate_limited', `${cause} Try again in ${retryAfter} s.`);
  }
}

/** A broker, result backend or ledger was unreachable, or refused a request. */
export class BackendError extends CallError {
  override name = 'BackendError';
  /** The request was sent but not answered, so it may have taken effect. */
  readonly uncertain: boolean;
  constructor(message: string, options: ErrorOptions & { uncertain?: boolean } = {}) {
    super('unavailable', message, options);
    this.uncertain = options.uncertain ?? false;
  }
}

/** The server is reachable but refused the request. Unlike an outage, this may last until an operator acts. */
export class RefusedError extends BackendError {}

/** The bridge's user lacks permission on the server. */
export class ForbiddenError extends RefusedError {}

/** For `catch`: turns a `ForbiddenError` into undefined, and rethrows any other error. */
export function ignoreForbidden(error: unknown): undefined {
  if (error instanceof ForbiddenError) return undefined;
  throw error;
}

/** One configuration error. `path` is the list of manifest keys that leads to it. */
export interface Problem {
  path: (string | number)[];
  message: string;
}

/** Throws one error that lists all the problems, if there are any. */
export function throwIfProblems(problems: Problem[]): void {
  if (problems.length === 0) return;
  throw new McpCeleryError(problems.map(({ path, message }) => `${path.join('.')}: ${message}`).join('\n'));
}

export function messageOf(error: unknown): string {
  // Node reports a refused connection to a name with several addresses as an AggregateError with no text.
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

/** Runs a check that throws, and returns its error as a problem at `path`. */
export function problemsOf(path: Problem['path'], check: () => unknown): Problem[] {
  try {
    check();
    return [];
  } catch (error) {
    if (!(error instanceof McpCeleryError)) throw error;
    return [{ path, message: error.message }];
  }
}

/** Returns undefined if `work` throws. For input that may be malformed, where the reason does not matter. */
export function tryOrUndefined<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}
