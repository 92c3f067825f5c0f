import { CallError } from '../../common/errors.js';
import { globPattern } from '../../common/glob.js';
import type { TaskCall } from '../../jobs/backend.js';
import { isBinding } from '../../manifest/rules/headers.js';
import type { CelerySettings } from '../settings.js';
import { findPath } from './message.js';

/** Keys that make a decoder build an object: in the usual object hooks, and in BSON's JSON, monty and jsonpickle. */
export const DEFAULT_MARKERS = ['_*', '$*', '@*', 'py/*'];

/** Every declared serializer counts, whichever the bridge sends: a worker encodes a retry with the task's own. */
export function markersOf({ json_serializers: declared = {} }: CelerySettings): string[] {
  return Object.values(declared).flatMap(({ markers = DEFAULT_MARKERS }) => markers);
}

export function markerTest(markers: string[]): (key: string) => boolean {
  const patterns = markers.map(globPattern);
  return (key) => patterns.some((pattern) => pattern.test(key));
}

/** A literal in `fixed` may hold a marker. An agent's argument or a caller's claim may not. */
export function refuseMarkers({ tool, args, kwargs }: TaskCall, settings: CelerySettings): void {
  const markers = markersOf(settings);
  if (markers.length === 0) return;
  const isMarker = markerTest(markers);
  const { positional = [], fixed = {} } = tool;
  const nameAt = (index: number): string =>
    (positional[index] ?? positional.at(-1))?.replace(/^\*/, '') ?? String(index);
  const named = [...args.map((value, index) => [nameAt(index), value] as const), ...Object.entries(kwargs)];
  for (const [name, value] of named) {
    const isLiteral = Object.hasOwn(fixed, name) && !isBinding(fixed[name]);
    const path =
      !isLiteral && findPath({ [name]: value }, (_item, key) => key !== undefined && isMarker(key));
    if (!path) continue;
    throw new CallError(
      'invalid_arguments',
      `${path.join('.')} is a key by which a worker may build a Python object. Send plain data without that key.`,
    );
  }
}
