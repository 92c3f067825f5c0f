import type { Path } from '../../manifest/path.js';

export type Value = string | number | boolean | string[];

/** A file format that is edited in place, so that the rest of the file stays byte for byte the same. */
export interface Format {
  /** @throws Unparsable */
  read(text: string): unknown;
  /** Replaces or adds one value. An index one past an array's end appends. */
  set(text: string, path: Path, value: Value): string;
}

export class Unparsable extends Error {
  constructor(
    message: string,
    readonly offset: number,
  ) {
    super(message);
  }
}

export type Range = readonly [start: number, end: number];

export const splice = (text: string, [start, end]: Range, piece: string): string =>
  text.slice(0, start) + piece + text.slice(end);

export const lineEndOf = (text: string): string => /\r?\n/.exec(text)?.[0] ?? '\n';

export const indentAt = (text: string, offset: number): string =>
  /^[ \t]*/.exec(text.slice(text.lastIndexOf('\n', offset - 1) + 1))![0];

/** One level of the text's indentation. */
export const indentUnitOf = (text: string): string => /^[ \t]+(?=")/m.exec(text)?.[0] ?? '  ';

export const inline = (value: Value): string =>
  Array.isArray(value) ? `[${value.map(inline).join(', ')}]` : JSON.stringify(value);

const COMMENT = /\/\*[^]*?\*\/|(?:\/\/|#).*/g;

/** Adds an item to a list in brackets or braces, after the `last` item and its trailing comment. */
export function append(text: string, [open, end]: Range, last: Range | undefined, item: string): string {
  const from = last?.[1] ?? open + 1;
  const tail = text.slice(from, end - 1);
  const closingLine = /\r?\n\s*$/.exec(tail);
  if (!closingLine) return splice(text, [from, from], last ? `, ${item}` : item);

  const [inner, outer] = [last && indentAt(text, last[0]), indentAt(text, open)];
  const indent = inner && inner !== outer ? inner : outer + indentUnitOf(text);
  const hasComma = tail.replace(COMMENT, '').includes(',');
  const lines = `\n${item}${hasComma ? ',' : ''}`.replaceAll('\n', lineEndOf(text) + indent);
  const at = from + closingLine.index;
  return splice(splice(text, [at, at], lines), [from, from], last && !hasComma ? ',' : '');
}
