import { messageOf } from '../../common/errors.js';
import { escapeInvisible } from '../../common/visible.js';
import { loadManifest } from '../../server/options.js';
import type { Draft, DraftTask } from '../draft.js';
import type { Written } from '../write.js';

type Tools = [name: string, task: DraftTask][];

/** A heading over a line for each tool, or nothing if there is none. */
function section(heading: string, tools: Tools, about: (task: DraftTask) => unknown[] | undefined): string[] {
  const width = Math.max(...tools.map(([name]) => name.length));
  const lines = tools.map(([name, task]) => {
    const details = about(task)?.filter(Boolean).join('; ');
    return escapeInvisible(`  ${name.padEnd(width)}  ${task.task}${details ? ` (${details})` : ''}`);
  });
  return lines.length > 0 ? [heading, ...lines] : [];
}

function mistakesIn(output: string, variables: Written['variables']): string[] {
  try {
    loadManifest(output, { ...process.env, ...variables });
    return [];
  } catch (error) {
    return ['It needs these edits before it can be served:', messageOf(error)];
  }
}

/** What `init` says of the manifest that it wrote. */
export function summary({ tools, variables }: Written, draft: Draft, output: string): string[] {
  const on = [...tools].filter(([, { off }]) => !off);
  const needed = Object.keys(variables);
  return [
    ...(on.length === 0
      ? [`Wrote ${output}. Every task is marked, so it cannot be served until you turn a tool on.`]
      : []),
    ...section(
      `Wrote ${output}. An agent can now run ${on.length === 1 ? 'this task' : `these ${on.length} tasks`}:`,
      on,
      ({ options, notes }) => [
        options?.ignore_result && 'stores no result',
        notes?.length && 'see its comments',
      ],
    ),
    ...section(
      'Of those, these are marked, and may not be meant for an agent. --safe leaves them out:',
      on.filter(([, { marks }]) => marks?.length),
      ({ marks }) => marks,
    ),
    ...section(
      'Consider approval: true for these, so that a person agrees to each call:',
      on.filter(([, { risks }]) => risks),
      ({ risks }) => risks,
    ),
    ...section(
      output.endsWith('.json')
        ? 'These are not in the file, since JSON has no comments:'
        : 'These are commented out. To turn one on, remove the first "# " from each of its lines:',
      [...tools].filter(([, { off }]) => off),
      ({ marks }) => marks,
    ),
    ...draft.skipped.map(({ task, reason }) => `Left out ${task}: ${reason}`),
    ...(draft.notes ?? []),
    ...(needed.length > 0 ? [`Secrets were left out. Set: ${needed.join(', ')}.`] : []),
    ...(on.length > 0 ? mistakesIn(output, variables) : []),
    `Next: remove the tools that an agent should not have, then run mcp-celery doctor --manifest ${output}`,
  ];
}
