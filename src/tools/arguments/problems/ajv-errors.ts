import type { ErrorObject } from 'ajv/dist/2020.js';
import { partOf, stringifyJson, type JsonObject } from '../../../common/json.js';
import { listOf } from '../keywords.js';
import type { SchemaIndex } from '../schema-index.js';
import type { Path } from '../values.js';
import { describeSchema, isDescribed } from './describe-schema.js';
import { unknownName } from './unknown-names.js';
import { didYouMean, problem, show } from './format.js';

interface ErrorLocation {
  path: Path;
  value: unknown;
}

/**
 * Puts Ajv's errors into words. Ajv reports every branch of a failed union. Where the value is plainly
 * meant for one branch, only that branch's errors are reported; otherwise only the union's.
 */
export function* formatAjvErrors(
  index: SchemaIndex,
  values: JsonObject,
  errors: ErrorObject[],
): Generator<string> {
  let reported = false;
  for (const error of distinct(errors)) {
    const place = resolvePointer(values, error.instancePath);
    if (isFromOtherBranch(index, values, error, place)) continue;
    reported = true;
    yield formatError(index, values, error, place);
  }
  // `SchemaIndex` does not know every keyword. If it filtered out all errors, invalid arguments would be accepted.
  if (!reported)
    for (const error of errors)
      yield formatError(index, values, error, resolvePointer(values, error.instancePath));
}

/** Branches that share a subschema each report its errors. */
function* distinct(errors: ErrorObject[]): Generator<ErrorObject> {
  const seen = new Map<unknown, Set<string>>();
  for (const error of errors) {
    const keys = seen.get(error.parentSchema) ?? new Set();
    const key = stringifyJson([error.instancePath, error.keyword, error.params]);
    if (keys.has(key)) continue;
    seen.set(error.parentSchema, keys.add(key));
    yield error;
  }
}

function resolvePointer(values: JsonObject, pointer: string): ErrorLocation {
  const path: (string | number)[] = [];
  let value: unknown = values;
  for (const step of pointer.split('/').slice(1)) {
    const key = Array.isArray(value) ? Number(step) : step.replaceAll('~1', '/').replaceAll('~0', '~');
    path.push(key);
    value = partOf(value, key);
  }
  return { path, value };
}

function isFromOtherBranch(
  index: SchemaIndex,
  values: JsonObject,
  error: ErrorObject,
  { path, value }: ErrorLocation,
): boolean {
  if (error.keyword === 'if') return true;
  const isUnion = error.keyword === 'anyOf' || error.keyword === 'oneOf';
  if (isUnion && index.candidates(listOf(error.schema), value).length === 1) return true;
  const meant = index.at(path, values, (candidates) => (candidates.length === 1 ? candidates : []));
  return !meant.some((schema) => schema === error.parentSchema);
}

function formatError(
  index: SchemaIndex,
  values: JsonObject,
  error: ErrorObject,
  { path, value }: ErrorLocation,
): string {
  const { keyword, parentSchema: schema = {} } = error;
  const params: Record<string, unknown> = error.params;
  if (typeof params.missingProperty === 'string') {
    const missing = [...path, params.missingProperty];
    const [wanted] = index.at(missing, values);
    const reason = typeof params.property === 'string' ? ` with ${show(params.property)}` : '';
    return problem(missing, `missing, but required${reason}; expected ${describeSchema(index, wanted)}.`);
  }
  if (keyword === 'additionalProperties')
    return unknownName(path, String(params.additionalProperty), [schema]);
  if (keyword === 'unevaluatedProperties') {
    return unknownName(path, String(params.unevaluatedProperty), index.branches(schema));
  }
  if (keyword === 'propertyNames') {
    return problem(
      path,
      `got the name ${show(params.propertyName)}; expected ${describeSchema(index, error.schema)}.`,
    );
  }
  const got = `got ${show(value)}`;
  if (keyword === 'false schema') return problem(path, `${got}; leave it out.`);
  if (keyword === 'not') return problem(path, `${got}; must not be ${describeSchema(index, error.schema)}.`);
  if (!isDescribed(keyword)) return problem(path, `${got}; ${error.message ?? `breaks ${keyword}`}.`);
  const expected = params.passingSchemas ? 'it fits several, but must fit only one of:' : 'expected';
  return problem(
    path,
    `${got}; ${expected} ${describeSchema(index, schema)}.${didYouMean(value, listOf(schema.enum))}`,
  );
}
