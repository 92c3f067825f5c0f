import { canonicalJson, isObject, type ObjectSchema } from '../../common/json.js';
import { choicesOf, keysOf, listOf, subschemasFor, takesKind, unionsOf } from './keywords.js';
import { kindOf, partOf, type Path } from './values.js';

/** Answers what a validator cannot: which parts of a schema speak about a place in the arguments. */
export class SchemaIndex {
  private readonly targets = new Map<string, unknown>();

  constructor(readonly root: ObjectSchema) {
    this.index(root);
  }

  /** The schema and those it takes in through `$ref` and `allOf`. A value must pass them all. */
  joined(schema: unknown): ObjectSchema[] {
    return this.reach(schema, () => []);
  }

  /** Every schema that may apply to the same value as this one. */
  branches(schema: unknown, choose = (union: unknown[]) => union): ObjectSchema[] {
    return this.reach(schema, (part) => [
      ...unionsOf(part).flatMap(choose),
      part.then,
      part.else,
      ...keysOf(part.dependentSchemas).map((name) => partOf(part.dependentSchemas, name)),
    ]);
  }

  /** The branches of a union that a value may be meant for, going by its kind, names and tags. */
  candidates(union: unknown[], value: unknown): unknown[] {
    const ofKind = union.filter((branch) => this.allows(kindOf(value), [], value, branch));
    if (!isObject(value)) return ofKind;
    const tagged = ofKind.filter((branch) => this.joined(branch).every((part) => this.tagsFit(part, value)));
    const complete = tagged.filter((branch) =>
      this.joined(branch).every((part) =>
        listOf(part.required).every((name) => Object.hasOwn(value, String(name))),
      ),
    );
    return [complete, tagged].find((found) => found.length > 0) ?? ofKind;
  }

  /** Whether a value of this kind may stand at `path` inside `value`. In doubt it may. */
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

  private tagsFit(schema: ObjectSchema, value: Record<string, unknown>): boolean {
    return keysOf(schema.properties).every((name) => {
      const tag = partOf(value, name);
      return this.joined(partOf(schema.properties, name)).every((part) => {
        // A tag of another kind may be one that is still to be converted.
        const choices = choicesOf(part)?.filter((choice) => kindOf(choice) === kindOf(tag)) ?? [];
        return choices.length === 0 || choices.some((choice) => canonicalJson(choice) === canonicalJson(tag));
      });
    });
  }

  private reach(start: unknown, more: (schema: ObjectSchema) => unknown[]): ObjectSchema[] {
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

  private index(part: unknown): void {
    if (typeof part !== 'object' || part === null) return;
    if (isObject(part) && typeof part.$id === 'string') this.targets.set(part.$id, part);
    if (isObject(part) && typeof part.$anchor === 'string') this.targets.set(`#${part.$anchor}`, part);
    for (const inner of Object.values(part)) this.index(inner);
  }
}
