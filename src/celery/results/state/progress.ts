import { isObject, type Json, type JsonObject } from '../../../common/json.js';

const NUMBER = /^\s*\d+(\.\d+)?\s*$/;
const PERCENT_KEY = /^((progress|process|completion)_)?(percent(age)?|pct)(_(completed?|done))?$/;
const COUNTS = ['current', 'done', 'processed', 'completed'];
/** Under any other key, such as `disk`, the same shapes measure something else. */
const WRAPPERS = ['progress', 'meta', 'data', 'info', 'details', 'status', 'state', 'result'];

/** A task's reported progress, from 0 to 1. Undefined unless its data shows that clearly. */
export function readProgress(value: Json | undefined, depth = 2): number | undefined {
  if (!isObject(value)) return percentage(value);
  const data = Object.fromEntries(Object.entries(value).map(([key, item]) => [snakeCase(key), item]));
  const own =
    fromCount(data) ?? fromPercent(data) ?? fromProgressKey(data) ?? fromSteps(data) ?? fromNamedTotal(data);
  return (
    own ?? (depth > 0 ? unanimous(WRAPPERS.map((key) => readProgress(data[key], depth - 1))) : undefined)
  );
}

const snakeCase = (key: string): string => key.replace(/(?<=[a-z])(?=[A-Z])|[ -]/g, '_').toLowerCase();

function numberIn(value: Json | undefined): number | undefined {
  if (typeof value === 'string') return NUMBER.test(value) ? Number(value) : undefined;
  return typeof value === 'number' ? value : undefined;
}

function fraction(some: Json | undefined, all: Json | undefined): number | undefined {
  const [part = NaN, whole = NaN] = [numberIn(some), numberIn(all)];
  return whole > 0 && whole < Infinity && part >= 0 && part <= whole ? part / whole : undefined;
}

/** "45%". */
function percentage(value: Json | undefined): number | undefined {
  return typeof value === 'string' && value.endsWith('%') ? fraction(value.slice(0, -1), 100) : undefined;
}

/** "3/12" or "3 of 12". */
function ratio(value: Json | undefined): number | undefined {
  const parts = typeof value === 'string' ? value.split(/\/| of /, 3) : [];
  return parts.length === 2 ? fraction(parts[0], parts[1]) : undefined;
}

/** The fraction on which all defined values agree. Undefined if they differ. */
function unanimous(fractions: (number | undefined)[]): number | undefined {
  const [first, ...rest] = fractions.filter((it) => it !== undefined);
  return rest.every((it) => it === first) ? first : undefined;
}

const firstNumber = (data: JsonObject, keys: string[]): number | undefined =>
  keys.map((key) => numberIn(data[key])).find((it) => it !== undefined);

function fromCount(data: JsonObject): number | undefined {
  return fraction(firstNumber(data, COUNTS), data.total);
}

function fromPercent(data: JsonObject): number | undefined {
  const keys = Object.keys(data).filter((key) => PERCENT_KEY.test(key));
  const found = unanimous(keys.map((key) => percentage(data[key]) ?? fraction(data[key], 100)));
  // celery-progress writes 0% while it does not know the total.
  return found === 0 && data.total === 0 ? undefined : found;
}

/** `progress` is a fraction, a count or a percentage. A lone 1 could be the first percent or the end. */
function fromProgressKey({ progress, total }: JsonObject): number | undefined {
  const number = numberIn(progress);
  if (number === undefined) return percentage(progress) ?? ratio(progress);
  if (number < 1) return fraction(number, 1);
  return fraction(number, total) ?? (number > 1 ? fraction(number, 100) : undefined);
}

/** Less common pairs of keys, tried only after the usual ones. */
function fromSteps(data: JsonObject): number | undefined {
  const count = firstNumber(data, COUNTS);
  if (count !== undefined)
    return 'total' in data ? undefined : fraction(count, firstNumber(data, ['steps', 'count']));
  return (
    ratio(data.step) ??
    fraction(firstNumber(data, ['step', 'current_step']), data.steps) ??
    fraction(firstNumber(data, ['count', 'step']), 'total_steps' in data ? undefined : data.total)
  );
}

/**
 * `total_rows` with `rows_done`, `processed_rows` or `row`. Pairs that disagree, such as epochs and batches, give
 * nothing.
 */
function fromNamedTotal(data: JsonObject): number | undefined {
  const fractions = Object.keys(data).map((key) => {
    const things = /^total_(.+)$/.exec(key)?.[1] ?? /^(.+)_total$/.exec(key)?.[1];
    if (!things) return undefined;
    const singulars = [things.replace(/s$/, ''), things.replace(/es$/, '')].filter((it) => it !== things);
    const parts = [things, ...singulars].flatMap((noun) =>
      COUNTS.flatMap((count) => [`${count}_${noun}`, `${noun}_${count}`]),
    );
    return fraction(firstNumber(data, [...parts, ...singulars]), data[key]);
  });
  return unanimous(fractions);
}
