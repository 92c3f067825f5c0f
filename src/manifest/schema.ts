import { readFileSync } from 'node:fs';
import type { Path } from './path.js';

/** The keywords of manifest.schema.json that the code reads. */
export interface SchemaNode {
  $ref?: string;
  allOf?: SchemaNode[];
  definitions?: Record<string, SchemaNode>;
  type?: string | string[];
  enum?: unknown[];
  description?: string;
  properties?: Record<string, SchemaNode>;
  patternProperties?: Record<string, SchemaNode>;
  additionalProperties?: SchemaNode | boolean;
  items?: SchemaNode;
  minimum?: number;
  exclusiveMinimum?: number;
  maximum?: number;
  minLength?: number;
  minProperties?: number;
  /** Describes what the pattern allows. Editors show it too. */
  patternErrorMessage?: string;
}

export const manifestSchema = JSON.parse(
  readFileSync(new URL('../../manifest.schema.json', import.meta.url), 'utf8'),
) as SchemaNode;

function resolve(node: SchemaNode | undefined): SchemaNode | undefined {
  const ref = (node?.allOf?.[0] ?? node)?.$ref;
  return ref === undefined ? node : manifestSchema.definitions?.[ref.replace('#/definitions/', '')];
}

/** The subschema that applies to a path in a manifest. */
export function schemaAt(path: Path): SchemaNode | undefined {
  let node: SchemaNode | undefined = manifestSchema;
  for (const key of path) {
    if (!node) break;
    const { properties = {}, additionalProperties: others, items }: SchemaNode = node;
    if (Object.hasOwn(properties, key)) node = resolve(properties[key]);
    else node = resolve(typeof others === 'object' ? others : items);
  }
  return node;
}

export const typesOf = (node: SchemaNode | undefined): string[] => [node?.type ?? []].flat();
export const keysAt = (path: Path): string[] => Object.keys(schemaAt(path)?.properties ?? {});

/** The keys at a path that the schema lists but the bridge does not use, such as Celery's worker settings. */
export function unusedKeysAt(path: Path): string[] {
  const patterns = Object.keys(schemaAt(path)?.patternProperties ?? {});
  return patterns.flatMap((pattern) => pattern.match(/\w+(?=\$)/g) ?? []);
}
