// Selects long columns so that the database sends their sizes, and their values only up to a size.
import { HEAD_BYTES, maxBytesFor, mustInspect, SMALL_BYTES, type Clipped } from '../size.js';
import type { Row } from './connection.js';

/**
 * A long column is NULL if it has more than `maxBytes`. SQLite runs in this process, and there `octet_length` loads
 * nothing but `substr` loads the whole value. So only a result that could be loaded has a head.
 */
export function selectList(
  columns: string[],
  longColumns: string[],
  maxBytes: number,
  limit: number,
): string {
  const long = longColumns.flatMap((name) => [
    `CASE WHEN octet_length(${name}) <= ${maxBytes} THEN ${name} END AS ${name}`,
    `octet_length(${name}) AS ${name}_bytes`,
  ]);
  const head = `CASE WHEN status IN ('SUCCESS', 'FAILURE')
    AND octet_length(result) BETWEEN ${SMALL_BYTES + 1} AND ${maxBytesFor(limit)}
    THEN substr(result, 1, ${HEAD_BYTES}) END AS result_head`;
  return [...columns, ...long, head].join(', ');
}

/** The size of a column that was too long to be selected, or 0. */
export function unloadedBytes(row: Row, column: string): number {
  return row[column] === null ? Number(row[`${column}_bytes`] ?? 0) : 0;
}

export function unloadedResult(row: Row): Clipped | undefined {
  const size = unloadedBytes(row, 'result');
  return size > 0 ? { bytes: bytesOf(row.result_head) ?? Buffer.alloc(0), size } : undefined;
}

/** The size up to which this row's columns are worth loading. */
export function bytesToLoad(row: Row, limit: number, withResult: boolean): number {
  if (textOf(row.status) !== 'SUCCESS') return SMALL_BYTES;
  const result = unloadedResult(row);
  if (!result || result.size <= SMALL_BYTES) return SMALL_BYTES;
  return result.size <= maxBytesFor(limit) && (withResult || mustInspect(result, limit))
    ? maxBytesFor(limit)
    : 0;
}

/** The drivers give a string, a Buffer or other bytes, by column type and collation. */
export function bytesOf(column: unknown): Buffer | undefined {
  if (column === null || column === undefined) return undefined;
  if (Buffer.isBuffer(column)) return column;
  return typeof column === 'string' ? Buffer.from(column) : Buffer.from(column as ArrayBuffer);
}

export function textOf(column: unknown): string | undefined {
  return typeof column === 'string' ? column : bytesOf(column)?.toString();
}
