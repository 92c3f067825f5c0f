import { isUtf8 } from 'node:buffer';
import { stringifyJson, type Json } from '../../../common/json.js';
import { dateText, datetimeText, timeText } from './dates.js';
import {
  attribute,
  bytesOf,
  damaged,
  is,
  notPlain,
  PickleError,
  type Call,
  type Node,
  type Value,
} from './value.js';

const MAX_DEPTH = 500;
/** The size that every value counts for, in addition to the characters of its text. */
const VALUE_SIZE = 8;

/** A pickle can refer to one value many times, so a small pickle can expand to more JSON than memory holds. */
export const maxSizeOf = (pickle: Buffer): number => 16_000_000 + 32 * pickle.length;

export const EXPANDS_TOO_FAR = 'it repeats its parts too often';

/** What becomes of an object that is not plain data. `named` gives its class, as `<module.Class>`. */
type ObjectHandling = 'refused' | 'named';

/** `maxSize` bounds the JSON, roughly in characters. A shared value counts at every reference. */
export function render(value: Value, maxSize: number, objects: ObjectHandling = 'refused'): Json {
  return new Renderer(maxSize, objects).json(value, 0);
}

class Renderer {
  /** Null while a node is being rendered. */
  private readonly seen = new Map<Node, { json: Json; size: number; height: number } | null>();
  private size = 0;
  private deepest = 0;

  constructor(
    private readonly maxSize: number,
    private readonly objects: ObjectHandling,
  ) {}

  json(value: Value, depth: number): Json {
    this.count(VALUE_SIZE, depth);
    if (value === null || typeof value === 'boolean') return value;
    if (typeof value === 'string') return this.text(value);
    if (typeof value === 'number') return Number.isFinite(value) ? value : String(value);
    if (typeof value === 'object') return this.memoized(value, depth);
    if (Number.isSafeInteger(Number(value))) return Number(value);
    this.text(value.toString(16));
    return value;
  }

  private memoized(node: Node, depth: number): Json {
    const known = this.seen.get(node);
    if (known === null) throw new PickleError('it contains itself');
    if (known) {
      this.count(known.size, depth + known.height);
      return known.json;
    }
    const { size, deepest } = this;
    this.seen.set(node, null);
    this.deepest = depth;
    const json = this.node(node, depth + 1);
    this.seen.set(node, { json, size: this.size - size, height: this.deepest - depth });
    this.deepest = Math.max(deepest, this.deepest);
    return json;
  }

  private node(node: Node, depth: number): Json {
    switch (node.kind) {
      case 'bytes':
        return this.text(bytesText(node.bytes));
      case 'list':
        return node.items.map((item) => this.json(item, depth));
      case 'dict':
        return this.mapping(node.items, depth);
      case 'name':
        return this.object(node.name);
      case 'call':
        return this.call(node, depth);
    }
  }

  private call(call: Call, depth: number): Json {
    const [first] = call.args;
    switch (call.name) {
      case 'collections.OrderedDict':
        return first === undefined ? this.mapping(call.items, depth) : damaged();
      case 'builtins.set':
      case 'builtins.frozenset':
        return is(first, 'list') ? this.memoized(first, depth - 1) : damaged();
      default:
        return TEXTS.has(call.name) ? this.text(TEXTS.get(call.name)!(call)) : this.object(call.name);
    }
  }

  private object(name: string): string {
    return this.objects === 'named' ? this.text(`<${name}>`) : notPlain(name);
  }

  private mapping(items: Value[], depth: number): Json {
    if (items.length % 2) damaged();
    const entries: [string, Json][] = [];
    for (let at = 0; at < items.length; at += 2) {
      entries.push([this.key(items[at]!, depth), this.json(items[at + 1]!, depth)]);
    }
    return Object.fromEntries(entries);
  }

  private key(key: Value, depth: number): string {
    const json = this.json(key, depth);
    if (typeof json === 'string') return json;
    return this.text(typeof key === 'number' ? floatText(key) : stringifyJson(json));
  }

  private text(text: string): string {
    this.count(text.length, 0);
    return text;
  }

  private count(size: number, depth: number): void {
    this.size += size;
    this.deepest = Math.max(this.deepest, depth);
    if (this.size > this.maxSize) throw new PickleError(EXPANDS_TOO_FAR);
    if (depth > MAX_DEPTH) throw new PickleError('it is nested too deeply');
  }
}

export const bytesText = (bytes: Buffer): string => bytes.toString(isUtf8(bytes) ? 'utf8' : 'base64');
const wrappedBytesText = ({ args: [first] }: Call): string =>
  first === undefined ? '' : bytesText(bytesOf(first) ?? damaged());

function uuidText(call: Call): string {
  const int = attribute(call, 'int');
  if (typeof int !== 'bigint' || BigInt.asUintN(128, int) !== int) damaged();
  const hex = int.toString(16).padStart(32, '0');
  return hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

const TEXTS = new Map<string, (call: Call) => string>([
  ['_codecs.encode', (call) => bytesText(bytesOf(call) ?? notPlain(call.name))],
  ['builtins.bytes', wrappedBytesText],
  ['builtins.bytearray', wrappedBytesText],
  ['datetime.datetime', datetimeText],
  ['datetime.date', dateText],
  ['datetime.time', timeText],
  ['decimal.Decimal', ({ args: [digits] }) => (typeof digits === 'string' ? digits : damaged())],
  ['uuid.UUID', uuidText],
]);

/** Python's `repr` of a finite float. */
function floatText(value: number): string {
  if (value === 0) return Object.is(value, -0) ? '-0.0' : '0.0';
  const size = Math.abs(value);
  if (size < 1e-4 || size >= 1e16) return value.toExponential().replace(/(?<=e[+-])\d$/, '0$&');
  return Number.isInteger(value) ? `${value}.0` : String(value);
}
