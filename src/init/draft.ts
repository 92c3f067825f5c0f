import type { JsonObject } from '../common/json.js';

/** What is learnt about one task. The script in python/ writes this as JSON. */
export interface DraftTask {
  task: string;
  description?: string;
  /** Has `additionalProperties: true` if the task takes `**kwargs`, unless it is `closed`. */
  input_schema: JsonObject;
  positional?: string[];
  injected?: string[];
  python_types?: Record<string, string>;
  /** A tool's manifest keys: `queue`, `exchange`, `routing_key`, `priority`, the limits, `ignore_result`. */
  options?: JsonObject;
  /** Comments for whoever reviews the manifest, each one sentence. */
  notes?: string[];
  /** A decorator or base class stands before the function, and may take arguments that it does not show. */
  wrapped?: boolean;
  /** The parameters that can be given by position, the last as `*name` if it takes any number. */
  order?: string[];
  /** Names that the task's classes define, by which they are known. */
  attributes?: string[];
  /** Its source returns what `delay()` or a canvas gives. */
  returns_async_result?: boolean;
  /** When the lock that its senders take expires. */
  lock_seconds?: number | null;
  /** Parameters that the signature does not declare as the schema has them: they are from a default, or the body. */
  inferred?: string[];
  /** Those of `positional` that are there only because the task retries with `args`. */
  retried?: string[];
  /** It takes `**kwargs`, but reads no keys other than the schema's. */
  closed?: boolean;
  /** Its module and function. */
  defined_as?: string;
  /** The installed package that it comes from, if that is not the app's. */
  library?: string | null;
  /** Why it may not be meant for agents. */
  marks?: string[];
  /** What it seems to do that a person may want to approve. */
  risks?: string[];
  /** It is written as a comment. */
  off?: boolean;
}

/** What is learnt about an app. */
export interface Draft {
  name?: string;
  /** The keys of a manifest's `celery`, secrets included. Writing the manifest takes those out. */
  celery: JsonObject;
  callback?: 'status';
  notes?: string[];
  /** Beat's entries, each with its `name`. */
  schedule?: JsonObject[];
  tasks: DraftTask[];
  skipped: { task: string; reason: string }[];
}
