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

/** The base of every error that the bridge raises on purpose. Its message is fit to show to a user. */
export class McpCeleryError extends Error {
  override name = 'McpCeleryError';
}

/** A call cannot give what it was asked for. Thrown in a tool's handler, it becomes an error reply. */
export class CallError extends McpCeleryError {
  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** The token is unknown, expired or someone else's. The three are not told apart. */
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

/** The caller is past a limit that time will lift. */
export class RateLimited extends CallError {
  constructor(
    cause: string,
    readonly retryAfter: number,
  ) {
    super('rate_limited', `${cause} Try again in ${retryAfter} s.`);
  }
}

/** A broker, result backend or ledger could not be reached, or refused. */
export class BackendError extends CallError {
  override name = 'BackendError';
  /** The request left this process and no answer came, so it may have taken effect. */
  readonly uncertain: boolean;
  constructor(message: string, options: ErrorOptions & { uncertain?: boolean } = {}) {
    super('unavailable', message, options);
    this.uncertain = options.uncertain ?? false;
  }
}

/** The server is there, and said no. Unlike an outage, that may last until someone acts. */
export class RefusedError extends BackendError {}

/** The server does not let the bridge's user do this. */
export class ForbiddenError extends RefusedError {}

/** For `catch`: what is forbidden counts as absent, and an outage stays an error. */
export function ignoreForbidden(error: unknown): undefined {
  if (error instanceof ForbiddenError) return undefined;
  throw error;
}

/** One mistake in a configuration. `path` leads to it by manifest keys. */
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

/** Runs a check that throws, and gives its complaint as a problem at `path`. */
export function problemsOf(path: Problem['path'], check: () => unknown): Problem[] {
  try {
    check();
    return [];
  } catch (error) {
    if (!(error instanceof McpCeleryError)) throw error;
    return [{ path, message: error.message }];
  }
}
