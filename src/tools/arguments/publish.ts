import type { ObjectSchema } from '../../common/json.js';

const BRANCHING = ['$ref', 'allOf', 'anyOf', 'oneOf', 'if', 'dependentSchemas'];

/** Whether the schema itself says what happens to a name that it does not list. */
function decidesOtherNames(schema: ObjectSchema): boolean {
  return schema.additionalProperties !== undefined || schema.unevaluatedProperties !== undefined;
}

/** The input schema that arguments are checked against. */
export function effectiveSchema(schema: ObjectSchema | undefined): ObjectSchema {
  const published: ObjectSchema = { ...schema, type: 'object', properties: schema?.properties ?? {} };
  // `additionalProperties` cannot see into branches: it would refuse the names that they list.
  if (decidesOtherNames(published) || BRANCHING.some((keyword) => keyword in published)) return published;
  return { ...published, additionalProperties: false };
}
