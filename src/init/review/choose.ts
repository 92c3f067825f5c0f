import util from 'node:util';
import { McpCeleryError } from '../../common/errors.js';
import { redact } from '../../common/redact.js';
import { escapeInvisible } from '../../common/visible.js';
import type { DraftTask } from '../draft.js';

export class PromptCancelled extends McpCeleryError {}

export const unflagged = (tasks: DraftTask[]): string[] =>
  tasks.filter(({ flags }) => !flags?.length).map(({ task }) => task);

/** Lets the user select tasks in the terminal. */
export async function promptForTasks(tasks: DraftTask[]): Promise<string[]> {
  if (!('styleText' in util))
    throw new McpCeleryError('Pass --safe, and edit the manifest. Picking tasks needs Node 20.12 or later.');
  const { isCancel, multiselect } = await import('@clack/prompts');
  const chosen = await multiselect({
    message: 'Which tasks may an agent run?',
    // The flags go in the label, because clack shows a hint only on selected lines.
    options: tasks.map(({ task, flags = [] }) => ({
      value: task,
      label: escapeInvisible(redact(flags.length > 0 ? `${task}: ${flags.join('; ')}` : task)),
    })),
    initialValues: unflagged(tasks),
  });
  if (isCancel(chosen)) throw new PromptCancelled('Nothing was written.');
  return chosen;
}
