import { RefusedError } from '../../common/errors.js';
import { log } from '../../common/log.js';
import { isCallbackId } from '../callbacks/links.js';
import type { CelerySettings } from '../settings.js';

export const OWN_QUEUE_FIX =
  'Set celery.callback_queue to a name that no worker consumes and no task is sent to.';

export const foreignMessagesProblem = (queue: string): string =>
  `The queue "${queue}" holds messages that are not for the bridge, and it leaves them there.`;

export const sharedQueueError = (problem: string): RefusedError =>
  new RefusedError(`${OWN_QUEUE_FIX} Then restart the bridge. ${problem}`);

type Properties = { correlationId?: string; headers?: Record<string, unknown> };

/** Recognizes other producers' tasks in a queue that the bridge consumes. */
export class ForeignMessages {
  private warned = false;

  constructor(
    private readonly queue: string,
    private readonly settings: CelerySettings,
  ) {}

  /** Pass undefined for a message that cannot be parsed. */
  isForeign({ correlationId = '', headers: { task } = {} }: Properties = {}): boolean {
    if (typeof task === 'string') return !task.startsWith('mcp-celery.');
    // With task_protocol 1, no header names the task. Other producers can only reach a queue that the user named.
    return this.queue === this.settings.callback_queue && !isCallbackId(correlationId);
  }

  warnOnce(): void {
    if (!this.warned) log.warn(`${OWN_QUEUE_FIX} ${foreignMessagesProblem(this.queue)}`);
    this.warned = true;
  }
}
