import { tryOrUndefined, type Problem } from '../../common/errors.js';
import type { ObjectSchema } from '../../common/json.js';
import { fromPointer, valueAt } from '../path.js';
import type { Show } from '../format.js';
import { childrenOf, IN_PLACE_APPLICATORS, type Subschema } from './subschemas.js';

/** Checks each `$ref` and `$anchor`. `parts` is the root schema followed by all its subschemas. */
export function checkReferences(parts: Subschema[], show: Show): Problem[] {
  const problems: Problem[] = [];
  const anchors = new Map<unknown, ObjectSchema>();
  for (const { schema, path } of parts) {
    if (schema.$anchor === undefined) continue;
    if (anchors.has(schema.$anchor))
      problems.push({ path: [...path, '$anchor'], message: 'is already used in this schema' });
    anchors.set(schema.$anchor, schema);
  }

  const schemas = new Set<unknown>([true, false, ...parts.map(({ schema }) => schema)]);
  const resolve = (ref: unknown): ObjectSchema | boolean | undefined => {
    if (typeof ref !== 'string' || !ref.startsWith('#')) return undefined;
    if (ref !== '#' && !ref.startsWith('#/')) return anchors.get(ref.slice(1));
    const target = tryOrUndefined(() => valueAt(parts[0]?.schema, fromPointer(decodeURIComponent(ref))));
    return schemas.has(target) ? (target as ObjectSchema | boolean) : undefined;
  };

  // A recursive `$ref` must descend into the value, or validation would never end.
  const isCircular = (start: ObjectSchema): boolean => {
    const reached = new Set([resolve(start.$ref)]);
    for (const schema of reached) {
      if (typeof schema !== 'object') continue;
      reached.add(resolve(schema.$ref));
      for (const child of childrenOf({ schema, path: [] })) {
        if (IN_PLACE_APPLICATORS.includes(String(child.path[0]))) reached.add(child.schema);
      }
    }
    return reached.has(start);
  };

  for (const { schema, path: outer } of parts) {
    if (typeof schema.$ref !== 'string') continue;
    const path = [...outer, '$ref'];
    const report = (text: string): number =>
      problems.push({ path, message: `${show(schema.$ref, path)} ${text}` });
    if (!schema.$ref.startsWith('#'))
      report('is outside this schema; copy it into $defs and refer to "#/$defs/NAME"');
    else if (resolve(schema.$ref) === undefined) report('leads to no schema; define it in $defs');
    else if (isCircular(schema)) report('leads back to itself');
  }
  return problems;
}
