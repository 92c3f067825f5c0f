import type { JsonObject, ObjectSchema } from '../../../common/json.js';
import { keysOf, listOf } from '../keywords.js';
import type { SchemaIndex } from '../schema-index.js';
import type { Path } from '../values.js';
import { didYouMean, list, problem } from './format.js';

function namesIn(schemas: ObjectSchema[]): string[] {
  return [...new Set(schemas.flatMap((schema) => keysOf(schema.properties)))];
}

function patternsIn(schemas: ObjectSchema[]): string[] {
  return schemas.flatMap((schema) => keysOf(schema.patternProperties));
}

/** The problem of a name that none of these schemas lists. */
export function unknownName(parent: Path, name: string, schemas: ObjectSchema[]): string {
  const names = namesIn(schemas);
  const allowed = [list(names), ...patternsIn(schemas).map((pattern) => `names matching ${pattern}`)];
  const what = parent.length === 0 ? 'argument' : 'property';
  return problem(
    [...parent, name],
    `unknown ${what}.${didYouMean(name, names)} Allowed: ${allowed.filter(Boolean).join(', ') || 'none'}.`,
  );
}

/** `effectiveSchema` cannot close a schema with branches. This check rejects the names that no branch lists. */
export function compileNameCheck(index: SchemaIndex): (values: JsonObject) => string[] {
  const branches = index.branches(index.root);
  const opened = branches.some((schema) => schema.additionalProperties || schema.unevaluatedProperties);
  // `unevaluatedProperties: false` is not left to Ajv, which lets names such as `constructor` past it.
  if (opened || index.root.additionalProperties === false) return () => [];
  const schemas = [...branches, ...branches.flatMap((schema) => index.branches(schema.if))];
  const names = new Set([...namesIn(schemas), ...branches.flatMap((schema) => listOf(schema.required))]);
  const patterns = patternsIn(schemas).map((pattern) => new RegExp(pattern, 'u'));
  return (values) =>
    Object.keys(values)
      .filter((name) => !names.has(name) && !patterns.some((pattern) => pattern.test(name)))
      .map((name) => unknownName([], name, schemas));
}
