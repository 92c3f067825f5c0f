import type { Problem } from '../common/errors.js';
import { isObject, partOf } from '../common/json.js';

export type Path = Problem['path'];

/** Whether `path` equals `outer` or starts with it. */
export function isWithin(path: Path, outer: Path): boolean {
  return outer.length <= path.length && outer.every((key, index) => String(key) === String(path[index]));
}

export function fromPointer(pointer: string): string[] {
  return pointer
    .split('/')
    .slice(1)
    .map((key) => key.replaceAll('~1', '/').replaceAll('~0', '~'));
}

export function valueAt(root: unknown, path: Path): unknown {
  return path.reduce(partOf, root);
}

/** Deletes the key at `path`. For a list item it deletes the whole list, because a gap would shift the other items. */
export function removeAt(root: unknown, path: Path): void {
  const parent = valueAt(root, path.slice(0, -1));
  const key = path.at(-1);
  if (Array.isArray(parent)) removeAt(root, path.slice(0, -1));
  else if (isObject(parent) && key !== undefined) Reflect.deleteProperty(parent, key);
}
