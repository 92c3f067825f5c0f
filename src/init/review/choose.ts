import util from 'node:util';
import { McpCeleryError } from '../../common/errors.js';
import { redact } from '../../common/redact.js';
import { escapeInvisible } from '../../common/visible.js';
import type { DraftTask } from '../draft.js';

/** The user left the picker. */
export class Abandoned extends McpCeleryError {}

export const unmarked = (tasks: DraftTask[]): string[] =>
  tasks.filter(({ marks }) => !marks?.length).map(({ task }) => task);

/** Has the user tick tasks on the terminal. */
export async function pick(tasks: DraftTask[]): Promise<string[]> {
  if (!('styleText' in util))
    throw new McpCeleryError('Picking tasks needs Node 20.12 or later. Pass --safe, and edit the manifest.');
  const { isCancel, multiselect } = await import('@clack/prompts');
  const chosen = await multiselect({
    message: 'Which tasks may an agent run?',
    // In the label, since a hint shows only on the lines that are ticked.
    options: tasks.map(({ task, marks = [] }) => ({
      value: task,
      label: escapeInvisible(redact(marks.length > 0 ? `${task}: ${marks.join('; ')}` : task)),
    })),
    initialValues: unmarked(tasks),
  });
  if (isCancel(chosen)) throw new Abandoned('Nothing was written.');
  return chosen;
}
