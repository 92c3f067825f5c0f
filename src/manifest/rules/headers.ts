import type { Problem } from '../../common/errors.js';
import { isObject, isUnsafeInteger, stringifyJson, type Json, type JsonObject } from '../../common/json.js';
import type { Path } from '../path.js';

/** RabbitMQ closes the connection when a message's headers do not fit in one frame. */
const MAX_BYTES = 8192;
/** Excludes amqplib's "!" type tag, and kombu's `__type__`, which a worker on Redis also decodes in headers. */
const HEADER_NAME = /^(?!__)\w[\w.:-]{0,127}$/;

/** Reserved header names, by owner. A worker copies every header onto `task.request`, overwriting its attributes. */
const OWNERS: Record<string, string> = {
  Celery: `lang task id root_id parent_id group group_index groups meth shadow eta expires retries timelimit argsrepr
    kwargsrepr origin ignore_result replaced_task_nesting stamped_headers stamps periodic_task_name meta
    args kwargs callbacks errbacks chain chord children called_directly correlation_id delivery_info headers hostname
    is_eager logfile loglevel properties reply_to taskset time_limit soft_time_limit utc
    update clear get as_execution_options _children _protected _get_custom_headers _filter_x_death_headers`,
  kombu: 'compression redelivered clock ticket',
  RabbitMQ: `CC BCC x-death x-delay x-delivery-count x-acquired-count x-first-death-exchange x-first-death-queue
    x-first-death-reason x-last-death-exchange x-last-death-queue x-last-death-reason`,
  'the bridge': 'traceparent tracestate',
};
const RESERVED = new Map(
  Object.entries(OWNERS).flatMap(([owner, names]) =>
    names.split(/\s+/).map((name) => [name, owner] as const),
  ),
);

function* checkValue(value: Json, path: Path): Generator<Problem> {
  if (typeof value === 'bigint' || isUnsafeInteger(value))
    yield { path, message: 'is too large a number for a header; write it as a string' };
  if (typeof value !== 'object' || value === null) return;
  for (const [key, item] of Object.entries(value)) {
    if (HEADER_NAME.test(key)) yield* checkValue(item, [...path, key]);
    else {
      const message = 'must be named with up to 128 letters, digits and "_-.:", and not begin with "__"';
      yield { path: [...path, key], message };
    }
  }
}

export const isBinding = (value: Json | undefined): boolean =>
  isObject(value) && ('$caller' in value || '$claim' in value);

/** Checks headers whose `$caller` and `$claim` bindings have been filled in. */
export function headerProblems(headers: JsonObject, path: Path): Problem[] {
  const problems = [...checkValue(headers, path)];
  for (const name of Object.keys(headers)) {
    const owner = RESERVED.get(name);
    if (owner)
      problems.push({ path: [...path, name], message: `is reserved by ${owner}; choose another name` });
  }
  if (Buffer.byteLength(stringifyJson(headers)) > MAX_BYTES)
    problems.push({
      path,
      message: `must be at most ${MAX_BYTES} bytes of JSON; send larger data as an argument`,
    });
  return problems;
}

/** Checks headers as written in a manifest, where the values of bindings are not known yet. */
export function unboundHeaderProblems(headers: JsonObject, path: Path): Problem[] {
  const entries = Object.entries(headers).map(([name, value]) => [name, isBinding(value) ? '' : value]);
  return headerProblems(Object.fromEntries(entries) as JsonObject, path);
}
