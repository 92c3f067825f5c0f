import { getOrCreate } from '../../../common/cache.js';
import { tryOrUndefined } from '../../../common/errors.js';
import { bytesOf, damaged, attribute, is, notPlain, type Call, type Value } from './value.js';

/** The high bit of a month or an hour marks the second of two equal times, when clocks go back. */
const FOLD = 0x80;

const pad = (value: number, width = 2): string => String(value).padStart(width, '0');

function fields({ args }: Call, length: number): Buffer {
  const bytes = bytesOf(args[0]);
  return bytes?.length === length ? bytes : damaged();
}

function day(bytes: Buffer): string {
  return `${pad(bytes.readUInt16BE(), 4)}-${pad(bytes[2]! & ~FOLD)}-${pad(bytes[3]!)}`;
}

function clock(bytes: Buffer): string {
  const micros = bytes.readUIntBE(3, 3);
  return `${pad(bytes[0]! & ~FOLD)}:${pad(bytes[1]!)}:${pad(bytes[2]!)}${micros ? `.${pad(micros, 6)}` : ''}`;
}

function offsetText(seconds: number | undefined): string {
  if (seconds === undefined) return '';
  const size = Math.abs(seconds);
  const parts = [Math.floor(size / 3600), Math.floor(size / 60) % 60, ...(size % 60 ? [size % 60] : [])];
  return (seconds < 0 ? '-' : '+') + parts.map((part) => pad(part)).join(':');
}

// Each of these returns the same text as Python's `isoformat`.

export function dateText(call: Call): string {
  return day(fields(call, 4));
}

export function timeText(call: Call): string {
  return clock(fields(call, 6)) + offsetText(offsetOf(call.args[1]));
}

export function datetimeText(call: Call): string {
  const bytes = fields(call, 10);
  const text = `${day(bytes)}T${clock(bytes.subarray(4))}`;
  return text + offsetText(offsetOf(call.args[1], { text, fold: bytes[2]! >= FOLD }));
}

const DAY_S = 86_400;
const DAY_MS = DAY_S * 1000;
const MAX_FORMATS = 1000;

interface LocalTime {
  text: string;
  fold: boolean;
}

/** The seconds that a pickled `tzinfo` is ahead of UTC. A named zone has no offset without a date. */
export function offsetOf(zone: Value | undefined, local?: LocalTime): number | undefined {
  if (zone === undefined || zone === null) return undefined;
  if (!is(zone, 'call')) damaged();
  const [first, second] = zone.args;
  // dateutil's zones may be pickled as a call of a helper with their class.
  const name = /^copy_?reg\._reconstructor$/.test(zone.name) && is(first, 'name') ? first.name : zone.name;
  switch (name) {
    case 'pytz._UTC':
    case 'dateutil.tz.tz.tzutc':
      return 0;
    case 'datetime.timezone':
      return duration(first);
    case 'dateutil.tz.tz.tzoffset':
      return duration(attribute(zone, '_offset') ?? second);
    case 'pytz.FixedOffset':
      return integer(first) * 60;
    case 'pytz._p':
      return local && (second === undefined ? named(first, local) : integer(second));
    case 'zoneinfo.ZoneInfo':
      return local && named(first, local);
    default:
      return notPlain(name);
  }
}

const integer = (value: Value | undefined): number => (typeof value === 'bigint' ? Number(value) : damaged());

function duration(value: Value | undefined): number {
  if (!is(value, 'call') || value.name !== 'datetime.timedelta') damaged();
  return integer(value.args[0]) * DAY_S + integer(value.args[1]);
}

function named(key: Value | undefined, { text, fold }: LocalTime): number {
  const wall = Date.parse(`${text}Z`);
  if (typeof key !== 'string' || Number.isNaN(wall)) damaged();
  const [before, after] = [offsetAt(key, wall - DAY_MS), offsetAt(key, wall + DAY_MS)];
  if (before === after) return before;
  // Near a change of the clocks, `fold` decides where both offsets fit, or neither.
  const [preferred, other] = fold ? [after, before] : [before, after];
  const fits = (offset: number): boolean => offsetAt(key, wall - offset * 1000) === offset;
  return !fits(preferred) && fits(other) ? other : preferred;
}

const formats = new Map<string, Intl.DateTimeFormat>();

function formatFor(timeZone: string): Intl.DateTimeFormat {
  if (formats.size >= MAX_FORMATS) formats.clear();
  const create = () => new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
  const format = tryOrUndefined(() => getOrCreate(formats, timeZone, create));
  return format ?? notPlain(`time in the unknown zone ${timeZone}`);
}

function offsetAt(key: string, instant: number): number {
  const [, sign, hours = 0, minutes = 0, seconds = 0] =
    /GMT([+-])(\d+):(\d+)(?::(\d+))?/.exec(formatFor(key).format(instant)) ?? [];
  return (sign === '-' ? -1 : 1) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
}
