import { CallError } from '../../common/errors.js';

export type Path = readonly (string | number)[];

const MAX_DEPTH = 64;

/** Calls `visitor` on every part of a value. It goes no deeper than the limit, so the stack cannot overflow. */
export function visit(value: unknown, at: Path, visitor?: (part: unknown, path: Path) => void): void {
  visitor?.(value, at);
  if (typeof value !== 'object' || value === null) return;
  if (at.length >= MAX_DEPTH) {
    throw new CallError('too_large', `Flatten the arguments. They nest deeper than ${MAX_DEPTH} levels.`);
  }
  const parts = Array.isArray(value) ? value.entries() : Object.entries(value);
  for (const [key, part] of parts) visit(part, [...at, key], visitor);
}

/** The JSON Schema type of a value, with integers counted as numbers. */
export function kindOf(value: unknown): string {
  if (value === null) return 'null';
  if (Array.isArray(value)) return 'array';
  return typeof value === 'bigint' ? 'number' : typeof value;
}
