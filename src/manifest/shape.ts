import type { Problem } from '../common/errors.js';
import { explain } from './explain.js';
import type { Show } from './show.js';
import { validateManifest } from './validators.cjs';

/** Checks a manifest against manifest.schema.json. */
export function checkShape(manifest: unknown, show: Show): Problem[] {
  if (validateManifest(manifest)) return [];
  const problems = (validateManifest.errors ?? [])
    .filter(({ keyword }) => keyword !== 'propertyNames')
    .map((error) => explain(error, show));
  // A message states all that is allowed, so a value that breaks two keywords gets the same one twice.
  return [...new Map(problems.map((problem) => [JSON.stringify(problem), problem])).values()];
}
