import { CallError } from '../../common/errors.js';
import { isObject, type Json, type JsonObject } from '../../common/json.js';
import type { TaskCall } from '../../jobs/backend.js';
import type { AsyncToolDef } from '../../jobs/tool.js';
import { isBinding } from '../../manifest/rules/headers.js';
import type { PythonType } from '../../manifest/types.js';

const DATE = /^(?!0000)\d{4}-\d\d-\d\d$/;
const TIME =
  /^([01]\d|2[0-3]):([0-5]\d)(?::([0-5]\d)(?:\.(\d+))?)?(?:(Z)|([+-](?:[01]\d|2[0-3])):?([0-5]\d)?)?$/i;

function date(text: string): string | undefined {
  return DATE.test(text) && new Date(text).toJSON()?.startsWith(text) ? text : undefined;
}

/** Normalizes a time to the one form that `fromisoformat` accepts in every Python version. */
function time(text: string): string | undefined {
  const [, hour, minute, second = '00', fraction, utc, offset, offsetMinute = '00'] = TIME.exec(text) ?? [];
  const zone = utc || offset ? `${offset ?? '+00'}:${offsetMinute}` : '';
  return (
    hour && `${hour}:${minute}:${second}${fraction ? `.${fraction.padEnd(6, '0').slice(0, 6)}` : ''}${zone}`
  );
}

function datetime(text: string): string | undefined {
  const [day, clock] = [date(text.slice(0, 10)), /^[T ]/i.test(text.slice(10)) && time(text.slice(11))];
  return day && clock ? `${day}T${clock}` : undefined;
}

/** For each type, an example and what kombu wraps. A worker drops a task whose value it cannot decode. */
const TYPES: Record<PythonType, [example: string, wrap: (text: string) => Json | undefined]> = {
  datetime: ['2026-01-31T09:30:00Z', datetime],
  date: ['2026-01-31', date],
  time: ['09:30:00', time],
  decimal: ['19.99', (text) => (/^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d{1,6})?$/i.test(text) ? text : undefined)],
  uuid: [
    '123e4567-e89b-12d3-a456-426614174000',
    (text) =>
      /^[\da-f]{8}(-?[\da-f]{4}){3}-?[\da-f]{12}$/i.test(text)
        ? { hex: text.replaceAll('-', '') }
        : undefined,
  ],
  bytes: ['text', (text) => text],
};

/** A value does not fit its Python type. `at` is its path, starting with the argument's name. */
class TypeMismatch extends Error {
  constructor(
    readonly at: string[],
    readonly type: PythonType,
  ) {
    super(`${at.join('.')} is not a valid ${type}`);
  }
}

function wrapAt(value: Json, [step, ...rest]: string[], type: PythonType, at: string[]): Json {
  if (step !== undefined) {
    const next = (item: Json, key: string): Json =>
      step === '*' || step === key ? wrapAt(item, rest, type, [...at, key]) : item;
    if (Array.isArray(value)) return value.map((item, index) => next(item, String(index)));
    return isObject(value)
      ? Object.fromEntries(Object.entries(value).map(([key, item]) => [key, next(item, key)]))
      : value;
  }
  const numeric = typeof value === 'number' || typeof value === 'bigint';
  if (typeof value !== 'string' && !(numeric && type === 'decimal')) return value;
  const wrapped = TYPES[type][1](String(value));
  if (wrapped !== undefined) return { __type__: type, __value__: wrapped };
  throw new TypeMismatch(at, type);
}

function wrapAll({ tool, args, kwargs }: Pick<TaskCall, 'tool' | 'args' | 'kwargs'>): [Json[], JsonObject] {
  for (const [path, type] of Object.entries(tool.pythonTypes ?? {})) {
    const [name, ...rest] = path.split('.');
    args = args.map((value, index) =>
      tool.positional?.[index] === name ? wrapAt(value, rest, type, [name!]) : value,
    );
    const spread = tool.positional?.indexOf(`*${name}`) ?? -1;
    if (spread >= 0) args = args.slice(0, spread).concat(wrapAt(args.slice(spread), rest, type, [name!]));
    kwargs = wrapAt(kwargs, path.split('.'), type, []) as JsonObject;
  }
  return [args, kwargs];
}

const advice = ({ type }: TypeMismatch): string => `Write it like "${TYPES[type][0]}".`;

/** Wraps the call's arguments by the tool's `pythonTypes`, as kombu does for a Python caller. */
export function withPythonTypes(call: TaskCall): [Json[], JsonObject] {
  try {
    return wrapAll(call);
  } catch (error) {
    if (!(error instanceof TypeMismatch)) throw error;
    const { name, fixed = {} } = call.tool;
    if (!Object.hasOwn(fixed, error.at[0]!))
      throw new CallError('invalid_arguments', `${error.message}. ${advice(error)}`);
    const forCaller = isBinding(fixed[error.at[0]!]) ? ' for this caller' : '';
    throw new CallError(
      'invalid_arguments',
      `Tell the server's operator that tools.${name}.fixed.${error.message}${forCaller}, which its python_types asks for. The tool is set up wrongly, and no other arguments would help. Nothing was sent.`,
    );
  }
}

/** For each `fixed` value that makes every call fail, two sentences: the problem and the fix. */
export function fixedTypeProblems(tool: AsyncToolDef): string[] {
  return Object.entries(tool.fixed ?? {}).flatMap(([name, value]) => {
    if (isBinding(value)) return [];
    const positional = tool.positional?.filter((it) => it.replace(/^\*/, '') === name) ?? [];
    const args = positional.flatMap((it) => (it === name ? [value] : value));
    try {
      wrapAll({
        tool: { ...tool, positional },
        args,
        kwargs: positional.length > 0 ? {} : { [name]: value },
      });
      return [];
    } catch (error) {
      if (!(error instanceof TypeMismatch)) throw error;
      return `tools.${tool.name}.fixed.${error.message}, which python_types asks for, so every call is refused. ${advice(error)}`;
    }
  });
}
