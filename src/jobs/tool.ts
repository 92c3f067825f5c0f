import type { JsonObject } from '../common/json.js';

/** A JSON Schema (2020-12) for an object. */
export type ObjectSchema = Record<string, unknown>;

/** Such as `10/m`, with `s`, `m`, `h` or `d`; a number for each second; or `false` for none. */
export type RateLimit = string | number | false;

export type PythonType = 'datetime' | 'date' | 'time' | 'decimal' | 'uuid' | 'bytes';

/** One task that agents may run. The options are those of a manifest's tool; durations are seconds. */
export interface AsyncToolDef {
  /** The name that the workers know the task by. */
  task: string;
  /** The name that agents see: letters, digits, `_` and `-`. */
  name: string;
  description?: string;
  /** Absent for a task that takes no arguments. */
  inputSchema?: ObjectSchema;
  /** The schema of the task's return value. */
  outputSchema?: Record<string, unknown>;
  /** With `content`, the task returns a text or MCP content blocks, which are sent in place of the reply. */
  resultFormat?: 'json' | 'content';
  /** MCP's hints, such as `readOnlyHint`. */
  annotations?: Record<string, unknown>;
  /** How long a call waits for the result when the client does not speak MCP tasks. */
  wait?: number;
  /** For this long, the same call by the same caller gets the first job instead of a new one. */
  deduplicate?: number;
  /** Whether a call becomes an MCP task: where the client can take one (the default), never, or always. */
  taskSupport?: 'optional' | 'forbidden' | 'required';
  /** How often each caller may start it. */
  rateLimit?: RateLimit;
  /** The only callers who see the tool. */
  callers?: string[];
  /** Only a caller with all of these sees the tool. */
  scopes?: string[];
  /** Whether agents may cancel. Defaults to the server's `defaultCancel`. */
  cancel?: boolean;
  /** Whether a cancel also stops a job that has started. Default true. */
  terminate?: boolean;
  /** How long a job stays readable after its end. */
  resultTtl?: number;
  /** The task stores no result, so a job is queued and not followed. */
  ignoreResult?: boolean;
  /** Arguments that are sent by position, in this order. A last one written `*name` is an array to spread. */
  positional?: string[];
  /** Arguments that the model neither sees nor overrides. One may be `{$caller: 'name'}` or `{$claim: NAME}`. */
  fixed?: JsonObject;
  /** Arguments that reach the task as Python objects, by dotted path; `*` stands for any item. */
  pythonTypes?: Record<string, PythonType>;
  queue?: string;
  exchange?: string;
  routingKey?: string;
  priority?: number;
  countdown?: number;
  expires?: number;
  timeLimit?: number;
  softTimeLimit?: number;
}
