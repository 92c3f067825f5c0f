import type { ErrorObject } from 'ajv';
import type { Problem } from '../../common/errors.js';
import type { ObjectSchema } from '../../common/json.js';
import { describeAllowed } from '../shape.js';
import { fromPointer, isWithin, type Path } from '../path.js';
import type { SchemaNode } from '../schema.js';
import { didYouMean, type Show } from '../format.js';
import { validateSchema } from '../validators.cjs';

const PYTHON_TYPES = new Map([
  ['str', 'string'],
  ['int', 'integer'],
  ['float', 'number'],
  ['bool', 'boolean'],
  ['list', 'array'],
  ['dict', 'object'],
  ['None', 'null'],
]);

function describe(error: ErrorObject, path: Path, show: Show): string {
  const node = error.parentSchema as SchemaNode;
  const value = error.data;
  let hint = '';
  if (node.enum) {
    hint = didYouMean(PYTHON_TYPES.get(String(value)) ?? value, node.enum.map(String));
    if (value === null) hint = '; put "null" in quotes';
  } else if (error.keyword !== 'type') {
    return `${error.message ?? 'is not valid'}, but is ${show(value, path)}`;
  } else if (path.at(-1) === 'items' && Array.isArray(value)) {
    hint = '; JSON Schema 2020-12 writes a tuple with prefixItems';
  } else if (path.at(-1) === 'required') {
    hint = '; list the required names beside "properties"';
  }
  const allowed =
    String(node.type) === 'object,boolean' ? 'a schema, such as {type: string}' : describeAllowed(node);
  return `must be ${allowed}, not ${show(value, path)}${hint}`;
}

/** Checks that a schema is valid JSON Schema 2020-12. This is much faster than compiling the schema. */
export function checkAgainstMetaSchema(schema: ObjectSchema, base: Path, show: Show): Problem[] {
  if (validateSchema(schema)) return [];
  const errors = (validateSchema.errors ?? []).map((error) => ({
    error,
    path: [...base, ...fromPointer(error.instancePath)],
  }));
  // The meta-schema's `anyOf` branches report one mistake several times. Keep the first error at the deepest path.
  return errors
    .filter(({ path }, index) =>
      errors.every(
        (other, at) => !isWithin(other.path, path) || (other.path.length === path.length && at >= index),
      ),
    )
    .map(({ error, path }) => ({ path, message: describe(error, path, show) }));
}
