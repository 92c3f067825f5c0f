import { script, type RedisConnection } from '../../../redis/connection.js';
import type { SearchDepth } from '../broker.js';

const FIRST_STEP = 32;
const STEP_BYTES = 500_000;
/** So many of a job's descendants are read, to see whether one replaces it. */
const KIN_PER_STEP = 4;
/** A small message has about 1,000 bytes. */
const LIMITS: Record<SearchDepth, number> = { glance: 200_000, quick: 4_000_000, whole: Infinity };

// One short step of a search, so that a long queue never blocks Redis. ARGV[3] is "1" for the whole of a job's own
// message, and the ids to look for follow. Gives where to go on, the step's messages and bytes, and the matches.
const match = (read: string): string => `
local wanted, kin, found, bytes = {}, {}, {}, 0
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
    if root and wanted[root] and (kin[root] or 0) < ${KIN_PER_STEP} then
      kin[root] = (kin[root] or 0) + 1
      found[#found + 1] = {root, item, 0}
    end
  end
end
return {onward, #items, bytes, found}`;

const IN_LIST = match(`
local items, onward = redis.call('LRANGE', KEYS[1], ARGV[1], ARGV[2]), redis.call('LLEN', KEYS[1])`);
const IN_HASH = match(`
local page, items = redis.call('HSCAN', KEYS[1], ARGV[1], 'COUNT', ARGV[2]), {}
for index = 2, #page[2], 2 do items[#items + 1] = page[2][index] end
local onward = page[1]`);

type Step = [onward: number | string, count: number, bytes: number, found: [string, string, 0 | 1][]];

export interface Match {
  token: string;
  /** The job's own message, and not that of a task which descends from it. */
  own: boolean;
  /** That of a job's own message is empty unless it was asked for. */
  text: string;
  nearTail: boolean;
}

export interface Scan {
  /** `see` takes a job out of this once it is no longer sought. */
  remaining: Set<string>;
  depth: SearchDepth;
  /** Only jobs' own messages are looked for, and they are read whole. */
  withBodies?: boolean;
  onMatch(match: Match): void;
}

async function step(
  link: RedisConnection,
  lua: string,
  key: string,
  range: [number | string, number],
  scan: Scan,
): Promise<Step> {
  return (await link.run(script(lua, [key], [...range, scan.withBodies ? 1 : 0, ...scan.remaining]))) as Step;
}

function report([, , , found]: Step, scan: Scan, nearTail: boolean): void {
  for (const [token, text, own] of found)
    if (scan.remaining.has(token)) scan.onMatch({ token, text, own: own === 1, nearTail });
}

const nextSize = (size: number, [, count, bytes]: Step): number =>
  Math.min(size * 8, Math.ceil((STEP_BYTES * (count || 1)) / (bytes || 1)));

/**
 * Searches a queue from both ends. New messages enter at the head and workers take from the tail, so only the
 * search from the head skips none. False if that one did not get through.
 */
export async function scanList(link: RedisConnection, list: string, scan: Scan): Promise<boolean> {
  for (let start = 0, size = FIRST_STEP, length = 0, read = 0; read < LIMITS[scan.depth];) {
    const fromTail =
      start * 2 < length
        ? step(link, IN_LIST, list, [FIRST_STEP - start - size, FIRST_STEP - start - 1], scan)
        : undefined;
    const [head, tail] = await Promise.all([
      step(link, IN_LIST, list, [start, start + size - 1], scan),
      fromTail,
    ]);
    length = Number(head[0]);
    report(head, scan, start * 2 > length);
    if (tail) report(tail, scan, true);
    if (head[1] < size || scan.remaining.size === 0) return true;
    start += size;
    read += head[2] + (tail?.[2] ?? 0);
    size = nextSize(size, head);
  }
  return false;
}

/** Searches the messages that workers hold. False if it did not get through. */
export async function scanHash(link: RedisConnection, hash: string, scan: Scan): Promise<boolean> {
  for (let cursor = '0', size = FIRST_STEP, read = 0; read < LIMITS[scan.depth];) {
    const page = await step(link, IN_HASH, hash, [cursor, size], scan);
    report(page, scan, false);
    cursor = String(page[0]);
    if (cursor === '0' || scan.remaining.size === 0) return true;
    read += page[2];
    size = nextSize(size, page);
  }
  return false;
}
