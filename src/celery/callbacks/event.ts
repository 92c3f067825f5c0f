import { tryOrUndefined } from '../../common/errors.js';
import { isObject, type Json, type JsonObject } from '../../common/json.js';
import { truncate } from '../../common/text.js';
import type { TaskState } from '../../jobs/observation.js';
import { decodeMapping } from '../messages/serializers.js';
import type { StoredException } from '../results/state/exception.js';
import { failureDetails, retryDetails, revokeDetails } from '../results/state/failure.js';

export type TaskEvent = JsonObject & { uuid: string };

const UNSERIALIZABLE_RESULT =
  'Starting this job again repeats its work. The task ran to its end, but JSON cannot carry what it returned, so the worker could not send that on. With callback: status, no callback needs the return value.';

const textOf = (value: Json | undefined): string => (typeof value === 'string' ? value : '');

/** A worker sends one event, or a list of them. */
export function parseEvents(body: Buffer): TaskEvent[] {
  const events = [tryOrUndefined(() => decodeMapping(body))].flat();
  return events.filter((it): it is TaskEvent => isObject(it) && typeof it.uuid === 'string');
}

/**
 * An event has the exception's `repr`. Only the traceback names its module, and errors that the worker creates
 * have none.
 */
function exceptionOf({ exception, traceback: given }: TaskEvent): StoredException {
  const [repr, traceback] = [textOf(exception), textOf(given)];
  const [, type, inner = ''] = /^(\w{1,200})\((.*)\)$/s.exec(repr) ?? [];
  if (!type) return { args: traceback || !repr || repr === 'None' ? [] : [repr], traceback };
  const module = traceback
    ? new RegExp(`^([\\w.]+)\\.${type}\\b`, 'm').exec(traceback)?.[1]
    : 'celery.exceptions';
  const text = /^(?:'([^'\\]*)'|"([^"\\]*)")$/.exec(inner);
  return { type, module, repr, args: text ? [text[1] ?? text[2]!] : [], traceback };
}

/** Ignores `task-succeeded`: the callback reports a success, and unlike an event it cannot be lost. */
export function stateOfEvent(event: TaskEvent): TaskState | undefined {
  const token = event.uuid;
  switch (textOf(event.type)) {
    case 'task-started':
      return { token, status: 'RUNNING', worker: truncate(textOf(event.hostname), 255) || undefined };
    case 'task-retried':
      return { token, status: 'RETRYING', ...retryDetails(exceptionOf(event)) };
    case 'task-failed': {
      const thrown = exceptionOf(event);
      const failure = failureDetails(thrown);
      const unserializable = thrown.type === 'EncodeError' && failure.sending;
      return {
        token,
        status: 'FAILED',
        ...failure,
        ...(unserializable && { message: UNSERIALIZABLE_RESULT }),
      };
    }
    case 'task-revoked': {
      const reason = ['terminated', 'expired'].find((flag) => event[flag]) ?? 'revoked';
      const thrown = { type: 'TaskRevokedError', args: [reason], traceback: '' };
      return { token, status: 'CANCELLED', ...revokeDetails(thrown, []) };
    }
    default:
      return undefined;
  }
}
