import { RefusedError } from '../../common/errors.js';
import { log } from '../../common/log.js';
import { bufferScript, IDEMPOTENT, RedisConnection } from '../../redis/connection.js';
import { truncateReplies } from '../../redis/truncate.js';
import type { RedisAddress } from '../../redis/url.js';
import { HEAD_BYTES, SMALL_BYTES, type Clipped } from './size.js';

const KEYS_PER_SCRIPT = 4000;
const NOT_ALLOWED =
  /NOPERM|can't (run|access)|unknown (redis )?command|disabled|unsupported|not (allowed|supported)/i;

/**
 * Returns how many keys it has read, and then the position, size and bytes of each value. It gives only the head of a
 * long value, and stops early once its reply is long. GETRANGE never copies more than is asked for. The size is found
 * by bisection, since the documented ACL has no STRLEN.
 */
const READ_VALUES = `
local small, head = ${SMALL_BYTES}, ${HEAD_BYTES}
local reply, bytes, blank = {#KEYS}, 0, {}
local existing = redis.call('exists', unpack(KEYS))
if existing == 0 then return reply end
local function longer(key, size) return redis.call('getrange', key, size, size) ~= '' end
for position, key in ipairs(KEYS) do
  local value = redis.pcall('getrange', key, 0, head - 1)
  if type(value) == 'table' then
    if not string.find(value.err, 'WRONGTYPE') then return value end
  elseif value == '' then
    table.insert(blank, position)
  else
    local size = #value
    if size == head and longer(key, small) then
      size = small
      for power = 32, 0, -1 do
        if longer(key, size + 2 ^ power - 1) then size = size + 2 ^ power end
      end
    elseif size == head then
      value = redis.call('getrange', key, 0, -1)
      size = #value
    end
    table.insert(reply, {position - 1, size, value})
    bytes = bytes + #value
    if bytes > small then
      reply[1] = position
      break
    end
  end
end
-- GETRANGE does not tell an empty value from a missing key.
if reply[1] == #KEYS and #reply - 1 < existing then
  for _, position in ipairs(blank) do
    if redis.call('exists', KEYS[position]) == 1 then table.insert(reply, {position - 1, 0, ''}) end
  end
end
return reply`;

type ScriptReply = [keysRead: number, ...values: [index: number, size: number, bytes: Buffer][]];

/** Reads result keys, and learns the size of a long value without downloading it. */
export class RedisReader {
  readonly connection: RedisConnection;
  /** For a user that may not run the script. A long value is then downloaded, and discarded as it arrives. */
  private readonly fallback: RedisConnection;
  private scriptRefused = false;

  constructor(
    address: RedisAddress,
    private readonly maxBytes: () => number,
  ) {
    this.connection = new RedisConnection('result backend', address);
    this.fallback = new RedisConnection('result backend', address, (client) =>
      truncateReplies(client, maxBytes() + 1),
    );
  }

  /** The values that exist, with the index of their key. Small values take one round trip. */
  async *values(keys: string[]): AsyncGenerator<[index: number, value: Clipped]> {
    for (let start = 0; start < keys.length;) {
      const [keysRead, ...values] = await this.readPage(keys.slice(start, start + KEYS_PER_SCRIPT));
      for (const [index, size, bytes] of values) yield [start + index, { bytes, size }];
      start += keysRead;
    }
  }

  /** A value that was found to be at most `maxBytes` long. It may have changed since. */
  async load(key: string): Promise<Clipped | undefined> {
    const bytes = await this.connection.run(
      (redis) => redis.getrangeBuffer(key, 0, this.maxBytes()),
      IDEMPOTENT,
    );
    return bytes.length > 0 ? { bytes, size: this.sizeOf(bytes) } : undefined;
  }

  async close(): Promise<void> {
    await Promise.all([this.connection.close(), this.fallback.close()]);
  }

  private async readPage(keys: string[]): Promise<ScriptReply> {
    if (!this.scriptRefused) {
      try {
        return (await this.connection.run(bufferScript(READ_VALUES, keys, []), IDEMPOTENT)) as ScriptReply;
      } catch (error) {
        if (!(error instanceof RefusedError) || !NOT_ALLOWED.test(error.message)) throw error;
      }
    }
    const values = await this.fallback.run((redis) => redis.mgetBuffer(keys), IDEMPOTENT);
    if (!this.scriptRefused)
      log.warn(
        "Allow eval, evalsha, exists and getrange for the result backend's user. Without them the bridge must download a result to learn that it is too large.",
      );
    this.scriptRefused = true;
    const found = values.flatMap((bytes, index): [number, number, Buffer][] =>
      bytes ? [[index, this.sizeOf(bytes), bytes]] : [],
    );
    return [keys.length, ...found];
  }

  private sizeOf(bytes: Buffer): number {
    return bytes.length > this.maxBytes() ? Infinity : bytes.length;
  }
}
