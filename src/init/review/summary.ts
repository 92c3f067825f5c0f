import { messageOf } from '../../common/errors.js';
import { escapeInvisible } from '../../common/visible.js';
import { loadManifest } from '../../server/options.js';
import type { Draft, DraftTask } from '../draft.js';
import type { WrittenManifest } from '../write.js';

type Tools = [name: string, task: DraftTask][];

/** A heading and one line per tool, or nothing if there are no tools. */
function section(
  heading: string,
  tools: Tools,
  detailsOf: (task: DraftTask) => unknown[] | undefined,
): string[] {
  const width = Math.max(...tools.map(([name]) => name.length));
  const lines = tools.map(([name, task]) => {
    const details = detailsOf(task)?.filter(Boolean).join('; ');
    return escapeInvisible(`  ${name.padEnd(width)}  ${task.task}${details ? ` (${details})` : ''}`);
  });
  return lines.length > 0 ? [heading, ...lines] : [];
}

function manifestErrors(output: string, variables: WrittenManifest['variables']): string[] {
  try {
    loadManifest(output, { ...process.env, ...variables });
    return [];
  } catch (error) {
    return ['Make these edits before serving the manifest:', messageOf(error)];
  }
}

/** The lines that `init` prints about the manifest that it wrote. */
export function summary({ tools, variables }: WrittenManifest, draft: Draft, output: string): string[] {
  const enabled = [...tools].filter(([, { disabled }]) => !disabled);
  const needed = Object.keys(variables);
  return [
    ...(enabled.length === 0
      ? [`Wrote ${output}. Every task is flagged, so it cannot be served until you turn a tool on.`]
      : []),
    ...section(
      `Wrote ${output}. An agent can now run ${enabled.length === 1 ? 'this task' : `these ${enabled.length} tasks`}:`,
      enabled,
      ({ options, notes }) => [
        options?.ignore_result && 'stores no result',
        notes?.length && 'see its comments',
      ],
    ),
    ...section(
      'Review these flagged tasks, which may not be meant for an agent. --safe leaves them out:',
      enabled.filter(([, { flags }]) => flags?.length),
      ({ flags }) => flags,
    ),
    ...section(
      'Consider approval: true for these, so that an operator approves each call:',
      enabled.filter(([, { risks }]) => risks),
      ({ risks }) => risks,
    ),
    ...section(
      output.endsWith('.json')
        ? 'These are not in the file, since JSON has no comments:'
        : 'These are commented out. To turn one on, remove the first "# " from each of its lines:',
      [...tools].filter(([, { disabled }]) => disabled),
      ({ flags }) => flags,
    ),
    ...draft.skipped.map(({ task, reason }) => `Left out ${task}: ${reason}`),
    ...(draft.notes ?? []),
    ...(needed.length > 0 ? [`Set: ${needed.join(', ')}. These variables replace the secrets.`] : []),
    ...(enabled.length > 0 ? manifestErrors(output, variables) : []),
    `Next: remove the tools that an agent should not have, then run mcp-celery doctor --manifest ${output}`,
  ];
}
