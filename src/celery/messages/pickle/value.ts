import { truncate } from '../../../common/text.js';

/** What a pickle describes. Every int is a `bigint` and every float a `number`, since as keys they differ. */
export type Value = null | boolean | bigint | number | string | Node;
export type Node =
  | { kind: 'bytes'; bytes: Buffer }
  // A dict's items are its keys and values in turn. Tuples and sets are lists.
  | { kind: 'list' | 'dict'; items: Value[] }
  | { kind: 'name'; name: string }
  | Call;

/** A call that Python would make. The bridge only records it. */
export interface Call {
  kind: 'call';
  name: string;
  args: Value[];
  items: Value[];
  state?: Value;
}

/** Its message completes "the value cannot be read: ". */
export class PickleError extends Error {}

export function is<Kind extends Node['kind']>(
  value: Value | undefined,
  kind: Kind,
): value is Node & { kind: Kind } {
  return typeof value === 'object' && value?.kind === kind;
}

export function damaged(): never {
  throw new PickleError('it is a damaged pickle');
}

export function notPlain(name: string): never {
  throw new PickleError(`it holds a pickled ${truncate(name, 200)}, which is not plain data`);
}

/** Before protocol 3, bytes are written as a call that encodes a text. */
export function bytesOf(value: Value | undefined): Buffer | undefined {
  if (is(value, 'bytes')) return value.bytes;
  if (!is(value, 'call') || value.name !== '_codecs.encode') return undefined;
  const [text, encoding] = value.args;
  return typeof text === 'string' && encoding === 'latin1' ? Buffer.from(text, 'latin1') : undefined;
}

/** An attribute that the pickle sets on an object. */
export function attribute({ state }: Call, name: string): Value | undefined {
  if (!is(state, 'dict')) return undefined;
  // A known class has a few attributes, and many objects could share one huge state.
  const at = state.items.slice(0, 16).findIndex((item, index) => index % 2 === 0 && item === name);
  return at < 0 ? undefined : state.items[at + 1];
}
