import { script, type RedisConnection } from '../../../redis/connection.js';
import type { SearchDepth } from '../broker.js';

const FIRST_PAGE_SIZE = 32;
const PAGE_BYTES = 500_000;
/** How many of a job's descendants one page returns, to check whether one replaces the job. */
const DESCENDANTS_PER_PAGE = 4;
/** A small message has about 1,000 bytes. */
const BYTE_LIMITS: Record<SearchDepth, number> = { ends: 200_000, partial: 4_000_000, whole: Infinity };

// Searches one page, so that a long queue never blocks Redis. ARGV[3] is "1" for `withBodies`, and the ids to find
// follow it. Returns a `Page`, whose cursor is the length for a list.
const matchScript = (read: string): string => `
local wanted, descendants, found, bytes = {}, {}, {}, 0
for index = 4, #ARGV do wanted[ARGV[index]] = true end
local function field(item, name)
  local _, last = string.find(item, name, 1, true)
  return last and string.match(item, '^ ?"([^"]*)"', last + 1)
end
${read}
for _, item in ipairs(items) do
  bytes = bytes + #item
  local id = field(item, '"correlation_id":')
  if id and wanted[id] then found[#found + 1] = {id, ARGV[3] == '1' and item or '', 1}
  elseif ARGV[3] ~= '1' then
    local root = field(item, '"root_id":')
    if root and wanted[root] and (descendants[root] or 0) < ${DESCENDANTS_PER_PAGE} then
      descendants[root] = (descendants[root] or 0) + 1
      found[#found + 1] = {root, item, 0}
    end
  end
end
return {cursor, #items, bytes, found}`;

const IN_LIST = matchScript(`
local items, cursor = redis.call('LRANGE', KEYS[1], ARGV[1], ARGV[2]), redis.call('LLEN', KEYS[1])`);
const IN_HASH = matchScript(`
local page, items = redis.call('HSCAN', KEYS[1], ARGV[1], 'COUNT', ARGV[2]), {}
for index = 2, #page[2], 2 do items[#items + 1] = page[2][index] end
local cursor = page[1]`);

type Page = [cursor: number | string, count: number, bytes: number, found: [string, string, 0 | 1][]];

export interface Match {
  token: string;
  /** False for the message of a task whose root is the job. */
  own: boolean;
  /** The envelope. For a job's own message it is empty unless the scan is `withBodies`. */
  text: string;
  nearTail: boolean;
}

export interface Scan {
  /** The tokens still to find. `onMatch` deletes those that it accepts. */
  remaining: Set<string>;
  depth: SearchDepth;
  /** Matches only jobs' own messages, and returns their envelopes. */
  withBodies?: boolean;
  onMatch(match: Match): void;
}

function pageReader(connection: RedisConnection, lua: string, key: string, scan: Scan) {
  return (...range: [number | string, number]): Promise<Page> => {
    const args = [...range, scan.withBodies ? 1 : 0, ...scan.remaining];
    return connection.run(script(lua, [key], args)) as Promise<Page>;
  };
}

function reportMatches([, , , found]: Page, scan: Scan, nearTail: boolean): void {
  for (const [token, text, own] of found)
    if (scan.remaining.has(token)) scan.onMatch({ token, text, own: own === 1, nearTail });
}

const nextSize = (size: number, [, count, bytes]: Page): number =>
  Math.min(size * 8, Math.ceil((PAGE_BYTES * (count || 1)) / (bytes || 1)));

/**
 * Searches a list from both ends. New messages enter at the head and workers pop from the tail, so only the search
 * from the head can skip none. Returns false if that search stopped at the byte limit.
 */
export async function scanList(connection: RedisConnection, list: string, scan: Scan): Promise<boolean> {
  const readPage = pageReader(connection, IN_LIST, list, scan);
  for (let start = 0, size = FIRST_PAGE_SIZE, length = 0, read = 0; read < BYTE_LIMITS[scan.depth];) {
    const tailEnd = FIRST_PAGE_SIZE - start;
    const fromTail = start * 2 < length ? readPage(tailEnd - size, tailEnd - 1) : undefined;
    const [head, tail] = await Promise.all([readPage(start, start + size - 1), fromTail]);
    length = Number(head[0]);
    reportMatches(head, scan, start * 2 > length);
    if (tail) reportMatches(tail, scan, true);
    if (head[1] < size || scan.remaining.size === 0) return true;
    start += size;
    read += head[2] + (tail?.[2] ?? 0);
    size = nextSize(size, head);
  }
  return false;
}

/** Searches the hash of unacknowledged messages. Returns false if the search stopped at the byte limit. */
export async function scanHash(connection: RedisConnection, hash: string, scan: Scan): Promise<boolean> {
  const readPage = pageReader(connection, IN_HASH, hash, scan);
  for (let cursor = '0', size = FIRST_PAGE_SIZE, read = 0; read < BYTE_LIMITS[scan.depth];) {
    const page = await readPage(cursor, size);
    reportMatches(page, scan, false);
    cursor = String(page[0]);
    if (cursor === '0' || scan.remaining.size === 0) return true;
    read += page[2];
    size = nextSize(size, page);
  }
  return false;
}
