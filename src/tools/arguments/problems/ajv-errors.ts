import type { ErrorObject } from 'ajv/dist/2020.js';
import { stringifyJson, type JsonObject } from '../../../common/json.js';
import { listOf } from '../keywords.js';
import type { SchemaIndex } from '../schema-index.js';
import { partOf, type Path } from '../values.js';
import { describe, isDescribed } from './describe-schema.js';
import { unknownName } from './unknown-names.js';
import { didYouMean, problem, show } from './format.js';

interface Place {
  path: Path;
  value: unknown;
}

/**
 * Puts Ajv's errors into words. Ajv reports every branch of a failed union. Where the value is plainly
 * meant for one branch, only that branch's errors are told; otherwise only the union's.
 */
export function* explain(outline: SchemaIndex, values: JsonObject, errors: ErrorObject[]): Generator<string> {
  let told = false;
  for (const error of distinct(errors)) {
    const place = locate(values, error.instancePath);
    if (isNoise(outline, values, error, place)) continue;
    told = true;
    yield word(outline, values, error, place);
  }
  // The outline does not follow every keyword, and a failure must never pass for want of words.
  if (!told)
    for (const error of errors) yield word(outline, values, error, locate(values, error.instancePath));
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

function locate(values: JsonObject, pointer: string): Place {
  const path: (string | number)[] = [];
  let value: unknown = values;
  for (const step of pointer.split('/').slice(1)) {
    const key = Array.isArray(value) ? Number(step) : step.replaceAll('~1', '/').replaceAll('~0', '~');
    path.push(key);
    value = partOf(value, key);
  }
  return { path, value };
}

function isNoise(
  outline: SchemaIndex,
  values: JsonObject,
  error: ErrorObject,
  { path, value }: Place,
): boolean {
  if (error.keyword === 'if') return true;
  const isUnion = error.keyword === 'anyOf' || error.keyword === 'oneOf';
  if (isUnion && outline.candidates(listOf(error.schema), value).length === 1) return true;
  const meant = outline.at(path, values, (candidates) => (candidates.length === 1 ? candidates : []));
  return !meant.some((schema) => schema === error.parentSchema);
}

function word(outline: SchemaIndex, values: JsonObject, error: ErrorObject, { path, value }: Place): string {
  const { keyword, parentSchema: schema = {} } = error;
  const params: Record<string, unknown> = error.params;
  if (typeof params.missingProperty === 'string') {
    const missing = [...path, params.missingProperty];
    const [wanted] = outline.at(missing, values);
    const reason = typeof params.property === 'string' ? ` with ${show(params.property)}` : '';
    return problem(missing, `missing, but required${reason}; expected ${describe(outline, wanted)}.`);
  }
  if (keyword === 'additionalProperties')
    return unknownName(path, String(params.additionalProperty), [schema]);
  if (keyword === 'unevaluatedProperties') {
    return unknownName(path, String(params.unevaluatedProperty), outline.branches(schema));
  }
  if (keyword === 'propertyNames') {
    return problem(
      path,
      `got the name ${show(params.propertyName)}; expected ${describe(outline, error.schema)}.`,
    );
  }
  const got = `got ${show(value)}`;
  if (keyword === 'false schema') return problem(path, `${got}; leave it out.`);
  if (keyword === 'not') return problem(path, `${got}; must not be ${describe(outline, error.schema)}.`);
  if (!isDescribed(keyword)) return problem(path, `${got}; ${error.message ?? `breaks ${keyword}`}.`);
  const expected = params.passingSchemas ? 'it fits several, but must fit only one of:' : 'expected';
  return problem(
    path,
    `${got}; ${expected} ${describe(outline, schema)}.${didYouMean(value, listOf(schema.enum))}`,
  );
}
