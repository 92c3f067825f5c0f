import type { JsonObject } from '../common/json.js';
import type { ObjectSchema, PythonType, RateLimit } from '../jobs/tool.js';

export type Exposure = 'polling' | 'adaptive' | 'tasks';

/** A manifest as it is written: defaults are not filled in. manifest.schema.json describes each key. */
export interface Manifest {
  $schema?: string;
  version?: 1;
  name?: string;
  /** Empty when neither the file nor the environment sets anything. */
  celery: Record<string, unknown>;
  state_url?: string;
  exposure?: Exposure;
  notifications?: boolean;
  default_cancel?: boolean;
  tracebacks?: boolean;
  max_result_chars?: number;
  audit?: boolean;
  http?: object;
  limits?: Limits;
  tools: Record<string, ManifestTool>;
}

export interface Limits {
  rate_limit?: RateLimit;
  max_unfinished_jobs?: number | false;
  max_held_calls?: number | false;
  max_subscriptions?: number;
  max_request_bytes?: number;
  max_result_size?: number;
}

export interface ManifestTool {
  task?: string;
  description?: string;
  input_schema?: ObjectSchema;
  exposure?: Exposure;
  output_schema?: Record<string, unknown>;
  annotations?: Record<string, unknown>;
  wait?: number;
  deduplicate?: number;
  cancel?: boolean;
  terminate?: boolean;
  result_ttl?: number;
  result_format?: 'json' | 'content';
  injected?: string[];
  task_support?: 'optional' | 'forbidden' | 'required';
  rate_limit?: RateLimit;
  callers?: string[];
  scopes?: string[];
  ignore_result?: boolean;
  positional?: string[];
  fixed?: JsonObject;
  python_types?: Record<string, PythonType>;
  queue?: string;
  exchange?: string;
  routing_key?: string;
  priority?: number;
  countdown?: number;
  expires?: number;
  time_limit?: number;
  soft_time_limit?: number;
}
