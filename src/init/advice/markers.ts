import { DEFAULT_MARKERS, markerTest } from '../../celery/messages/markers.js';
import type { CelerySettings } from '../../celery/settings.js';
import { mapValues } from '../../common/json.js';
import type { Draft } from '../draft.js';

/** Adds the default markers to those found in each serializer, because the search may miss some. */
export function withDefaultMarkers(draft: Draft): Draft {
  const declared = (draft.celery as CelerySettings).json_serializers;
  if (!declared) return draft;
  const serializers = mapValues(declared, ({ content_type, markers = [] }) => {
    const extra = markers.filter((key) => !markerTest(DEFAULT_MARKERS)(key));
    const globs = extra.map((key) => key.replace(/[*?[]/g, '[$&]'));
    return { content_type, markers: [...DEFAULT_MARKERS, ...globs] };
  });
  const note =
    'Under json_serializers, add to markers any other key that makes the serializer build an object. A model may not send those keys.';
  return {
    ...draft,
    celery: { ...draft.celery, json_serializers: serializers },
    notes: [...(draft.notes ?? []), note],
  };
}
