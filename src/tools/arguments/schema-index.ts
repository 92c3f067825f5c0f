import { canonicalJson, isObject, partOf, type ObjectSchema } from '../../common/json.js';
import { choicesOf, keysOf, listOf, subschemasFor, takesKind, unionsOf } from './keywords.js';
import { kindOf, type Path } from './values.js';

/** Finds the subschemas that apply to a path in the arguments, which Ajv does not expose. */
export class SchemaIndex {
  private readonly targets = new Map<string, unknown>();

  constructor(readonly root: ObjectSchema) {
    this.addTargets(root);
  }

  /** The schema and the schemas that it includes through `$ref` and `allOf`. A value must pass them all. */
  joined(schema: unknown): ObjectSchema[] {
    return this.collect(schema, () => []);
  }

  /** Every schema that may apply to the same value as this one. */
  branches(schema: unknown, choose = (union: unknown[]) => union): ObjectSchema[] {
    return this.collect(schema, (part) => [
      ...unionsOf(part).flatMap(choose),
      part.then,
      part.else,
      ...keysOf(part.dependentSchemas).map((name) => partOf(part.dependentSchemas, name)),
    ]);
  }

  /** The branches of a union that a value may be meant for, judging by its type, property names and discriminators. */
  candidates(union: unknown[], value: unknown): unknown[] {
    const ofKind = union.filter((branch) => this.allows(kindOf(value), [], value, branch));
    if (!isObject(value)) return ofKind;
    const matching = ofKind.filter((branch) =>
      this.joined(branch).every((part) => this.discriminatorsMatch(part, value)),
    );
    const complete = matching.filter((branch) =>
      this.joined(branch).every((part) =>
        listOf(part.required).every((name) => Object.hasOwn(value, String(name))),
      ),
    );
    return [complete, matching].find((found) => found.length > 0) ?? ofKind;
  }

  /** Whether a value of this kind is allowed at `path` inside `value`. True if that cannot be decided. */
  allows(kind: string, path: Path, value: unknown, schema: unknown = this.root): boolean {
    if (schema === false) return false;
    const [key, ...rest] = path;
    return this.joined(schema).every((part) => {
      const some = (union: unknown[]) => union.some((branch) => this.allows(kind, path, value, branch));
      if (key === undefined) return takesKind(part, kind) && unionsOf(part).every(some);
      return (
        subschemasFor(part, key).every((inner) => this.allows(kind, rest, partOf(value, key), inner)) &&
        unionsOf(part).every((union) => some(this.candidates(union, value)))
      );
    });
  }

  /** The schemas for `path` inside `value`. `choose` picks which candidates of a union are followed. */
  at(path: Path, value: unknown, choose = (candidates: unknown[]) => candidates): ObjectSchema[] {
    const expand = (schemas: unknown[], here: unknown) => [
      ...new Set(
        schemas.flatMap((one) => this.branches(one, (union) => choose(this.candidates(union, here)))),
      ),
    ];
    let schemas = expand([this.root], value);
    for (const key of path) {
      value = partOf(value, key);
      schemas = expand(
        schemas.flatMap((schema) => subschemasFor(schema, key)),
        value,
      );
    }
    return schemas;
  }

  private discriminatorsMatch(schema: ObjectSchema, value: Record<string, unknown>): boolean {
    return keysOf(schema.properties).every((name) => {
      const discriminator = partOf(value, name);
      return this.joined(partOf(schema.properties, name)).every((part) => {
        // A discriminator of another type may be a string that `convertStrings` has yet to parse.
        const choices = choicesOf(part)?.filter((choice) => kindOf(choice) === kindOf(discriminator)) ?? [];
        return (
          choices.length === 0 ||
          choices.some((choice) => canonicalJson(choice) === canonicalJson(discriminator))
        );
      });
    });
  }

  private collect(start: unknown, more: (schema: ObjectSchema) => unknown[]): ObjectSchema[] {
    const found = new Set([start].filter((schema) => isObject(schema)));
    for (const schema of found) {
      for (const next of [this.resolve(schema.$ref), ...listOf(schema.allOf), ...more(schema)]) {
        if (isObject(next)) found.add(next);
      }
    }
    return [...found];
  }

  private resolve(ref: unknown): unknown {
    if (typeof ref !== 'string') return undefined;
    const [id = '', fragment = ''] = ref.split('#');
    if (fragment && !fragment.startsWith('/')) return this.targets.get(`#${fragment}`);
    const keys = fragment.split('/').slice(1);
    return keys
      .map((key) => decodeURIComponent(key).replaceAll('~1', '/').replaceAll('~0', '~'))
      .reduce(partOf, id ? this.targets.get(id) : this.root);
  }

  private addTargets(part: unknown): void {
    if (typeof part !== 'object' || part === null) return;
    if (isObject(part) && typeof part.$id === 'string') this.targets.set(part.$id, part);
    if (isObject(part) && typeof part.$anchor === 'string') this.targets.set(`#${part.$anchor}`, part);
    for (const inner of Object.values(part)) this.addTargets(inner);
  }
}
