import { mappingsIn } from '../../manifest/workflow/nodes.js';
import type { Draft, DraftTask } from '../draft.js';

const MAX_ENTRIES_SHOWN = 3;

/** The names of beat's entries for each task. An entry may be a canvas, with its tasks inside. */
function entriesByTask({ schedule = [] }: Draft): Map<unknown, Set<string>> {
  const entries = new Map<unknown, Set<string>>();
  for (const entry of schedule) {
    const name = `${JSON.stringify(entry.name)}${entry.enabled === false ? ', now disabled' : ''}`;
    // Celery names an unnamed entry after its signature, whose arguments may be secret.
    const shown = name.replace(/(?<=\w)\(.*\)/s, '(...)');
    for (const [{ task }] of mappingsIn(entry))
      entries.set(task, (entries.get(task) ?? new Set()).add(shown));
  }
  return entries;
}

function flagsOf({ task, defined_as: source = '', library }: DraftTask, entries: string[]): string[] {
  const privatePart = `${task}.${source}`.split('.').find((part) => /^_(?!_\w+__$)/.test(part));
  const more = entries.length > MAX_ENTRIES_SHOWN ? ` and ${entries.length - MAX_ENTRIES_SHOWN} more` : '';
  return [
    entries.length > 0 && `scheduled by beat (${entries.slice(0, MAX_ENTRIES_SHOWN).join('; ')}${more})`,
    privatePart && `private (${privatePart} begins with an underscore)`,
    library && `from an installed library (${library})`,
  ].filter((flag) => typeof flag === 'string');
}

/** Flags each task that is probably not meant to be called from outside the app. */
export function withFlags(draft: Draft): Draft {
  const entries = entriesByTask(draft);
  const tasks = draft.tasks.map((task) => {
    const flags = flagsOf(task, [...(entries.get(task.task) ?? [])]);
    const notes = flags.map((flag) => `Flagged: the task is ${flag}.`);
    return { ...task, flags, notes: [...notes, ...(task.notes ?? [])] };
  });
  return { ...draft, tasks };
}
