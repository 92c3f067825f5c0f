import { isCallbackId } from '../callbacks/links.js';
import type { CelerySettings } from '../settings.js';

/** Whether a message in a queue that the bridge reads may be somebody's job. It is undefined if it cannot be read. */
export type IsForeign = (message?: { correlationId?: string; headers?: Record<string, unknown> }) => boolean;

export function foreignMessageTest(queue: string, settings: CelerySettings): IsForeign {
  return ({ correlationId = '', headers: { task } = {} } = {}) => {
    if (typeof task === 'string') return !task.startsWith('mcp-celery.');
    // With task_protocol 1, no header names the task. Others send only to a queue whose name the user chose.
    return queue === settings.callback_queue && !isCallbackId(correlationId);
  };
}

export const OWN_QUEUE_FIX =
  'Set celery.callback_queue to a name that no worker consumes and no task is sent to.';

export const foreignMessagesProblem = (queue: string): string =>
  `The queue "${queue}" holds messages that are not for the bridge, and it leaves them there.`;
