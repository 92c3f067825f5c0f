import { isObject, stringifyJson, type Json } from '../../../common/json.js';
import { redact } from '../../../common/redact.js';
import { truncate } from '../../../common/text.js';
import type { TaskError } from '../../../jobs/status.js';

/** An exception as Python prints it: its class, without the module, and its `str`. */
interface PrintedException {
  type: string;
  text: string;
}

const CHAINED =
  /\n\n(?:During handling of the above exception|The above exception was the direct cause).*\n\n/;
/** Frames are indented, so the first match is the line that follows them. */
const EXCEPTION = /^([\p{L}_][\p{L}\p{N}_.<>]*)(?:: |:?$)/mu;

const className = (qualified: string): string => qualified.slice(qualified.lastIndexOf('.') + 1);

const isTraceback = (text: string): boolean => text.startsWith('Traceback (most recent call last):');

/** The exceptions of a chain, newest first. An entry is undefined if it cannot be parsed. */
export function exceptionsIn(traceback: string): (PrintedException | undefined)[] {
  return traceback
    .split(CHAINED)
    .reverse()
    .map((part) => {
      const line = isTraceback(part) ? EXCEPTION.exec(part) : null;
      if (!line) return undefined;
      return { type: className(line[1]!), text: part.slice(line.index + line[0].length).trimEnd() };
    });
}

const MAX_ERROR_CHARS = 2000;
const UNPICKLEABLE_WRAPPER = 'UnpickleableExceptionWrapper';
const OS_ERROR =
  /^(OS|BlockingIO|ChildProcess|Connection\w*|BrokenPipe|File\w+|Interrupted|\w+ADirectory|Permission|ProcessLookup|Timeout)Error$/;

/** An exception as Celery stores it. A task can store anything as its failure, which then has no type. */
export interface StoredException {
  type?: string;
  module?: string;
  args: Json[];
  /** Only for an exception that could not be pickled. */
  repr?: string;
  /** Empty if the worker created the exception, and no task raised it. */
  traceback: string;
}

const textOf = (value: Json | undefined): string | undefined =>
  typeof value === 'string' ? value : undefined;
const listOf = (value: Json = null): Json[] => (value === null ? [] : [value].flat());

export function readException(value: Json, stored: Json | undefined): StoredException {
  const traceback = textOf(stored) ?? '';
  if (!isObject(value) || typeof value.exc_type !== 'string')
    return { args: value === null ? [] : [value], traceback };
  const args = listOf(value.exc_message);
  if (value.exc_type === UNPICKLEABLE_WRAPPER && typeof args[1] === 'string')
    return {
      module: textOf(args[0]),
      type: args[1],
      args: listOf(args[2]),
      repr: textOf(args[3]),
      traceback,
    };

  // Tasks that store their own failure write `str(type(exc))` here, and the lines of a traceback as the message.
  const type = value.exc_type.replace(/^<class '(.+)'>$/, (_, name: string) => className(name));
  const module = textOf(value.exc_module);
  const lines = traceback ? '' : args.map(textOf).join('\n');
  return isTraceback(lines)
    ? { type, module, args: [], traceback: lines }
    : { type, module, args, traceback };
}

export const isCeleryException = ({ module }: StoredException): boolean =>
  /^(celery|billiard|kombu)\.exceptions$/.test(module ?? '');

/** What Python would print, as far as the arguments alone show. */
function fromArguments(thrown: StoredException): string {
  const { type = '', module, args, repr } = thrown;
  const texts = args.map((arg) => textOf(arg) ?? stringifyJson(arg));
  if (repr?.startsWith(`${type}(`) && args.length !== 1) return repr.slice(type.length).replace(/^\(\)$/, '');
  if (module === 'builtins' && OS_ERROR.test(type) && args.length === 2 && typeof args[0] === 'number')
    return `[Errno ${texts[0]}] ${texts[1]}`;
  if (isCeleryException(thrown) && type === 'Reject') return args[0] === null ? '' : (texts[0] ?? '');
  if (isCeleryException(thrown) && type === 'TimeLimitExceeded' && typeof args[0] === 'number')
    return `The limit is ${texts[0]} s.`;
  return texts.join(', ');
}

/** Celery's wrapper prints the `repr` of the exception that it stands for. */
function unwrapped(exception: PrintedException): PrintedException {
  const [, type, args] =
    (exception.type === UNPICKLEABLE_WRAPPER && /^(\w+)(\(.*\))$/s.exec(exception.text)) || [];
  return type && args ? { type, text: args.replace(/^\((?:'([^'\\]*)')?\)$/, '$1') } : exception;
}

/**
 * The arguments lack what `__str__` adds, such as a file's name, so the traceback's text wins if it shows this
 * exception.
 */
function printed(thrown: StoredException): Partial<PrintedException> {
  const { type, args, traceback } = thrown;
  const chain = exceptionsIn(traceback);
  const [last] = chain;
  if (type === undefined)
    return args.length === 0 && last ? unwrapped(last) : { text: fromArguments(thrown) };

  const [name, onlyArg] = [className(type), args.length === 1 ? args[0] : undefined];
  // Celery stores a base class in place of one that it cannot pickle.
  if (last && last.type !== name && last.type !== 'Retry' && last.text === onlyArg) return last;
  // The traceback may go on with notes, or with SQLAlchemy's statement and its parameters. Those are left out.
  if (typeof onlyArg === 'string' && traceback.includes(`${name}: ${onlyArg}\n`))
    return { type, text: onlyArg };

  // A retry's traceback ends with `Retry`, and may show the exception as its cause.
  const showsAllArgs = (it: PrintedException | undefined): boolean =>
    it?.type === name && args.every((arg) => typeof arg !== 'string' || it.text.includes(arg));
  const text = (last?.type === name ? last : chain.find(showsAllArgs))?.text;
  const isData = typeof onlyArg === 'object' && /^[{[]/.test(text ?? '');
  return { type, text: text === undefined || isData ? fromArguments(thrown) : text };
}

export function errorOf(thrown: StoredException): TaskError {
  const { type: name, text = '' } = printed(thrown);
  const type = name && truncate(name, 200);
  // Celery lists the task's arguments here, and the `fixed` ones are not for the caller.
  const shown = type === 'MaxRetriesExceededError' ? text.replace(/(?<=\]) args:.*/s, '') : text;
  const message = shown === `${type}()` ? '' : truncate(redact(shown), MAX_ERROR_CHARS);
  return { code: 'task_failed', message: message || type || 'The task failed and gave no reason.', type };
}
