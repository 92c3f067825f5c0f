import { createHash } from 'node:crypto';
import type { Redis } from 'ioredis';
import { chunks } from '../../common/batch.js';
import { repeatEvery, logAndIgnore } from '../../common/time.js';
import type { BackendHost } from '../../jobs/backend.js';
import type { TaskState } from '../../jobs/observation.js';
import { isFinal } from '../../jobs/status.js';
import { RedisConnection, IDEMPOTENT, script } from '../../redis/connection.js';
import type { RedisAddress } from '../../redis/url.js';
import type { CelerySettings } from '../settings.js';
import { abortedRecord } from './aborted.js';
import { decodeStored } from './compressed.js';
import type { ResultStore } from './store.js';

const HEARTBEAT_MS = 1000;
const CHANNELS_AT_ONCE = 500;
export const RESULT_KEY_PREFIX = 'celery-task-meta-';
const DEFAULT_EXPIRES = 86_400;

/** Stores and publishes a state, unless a key has changed since it was read. ARGV: the state, its life, the old hashes. */
const REPLACE = `
for index, key in ipairs(KEYS) do
  if redis.sha1hex(redis.call('get', key) or '') ~= ARGV[index + 2] then return 0 end
end
for _, key in ipairs(KEYS) do
  redis.call('set', key, ARGV[1])
  if ARGV[2] ~= '0' then redis.call('pexpire', key, ARGV[2]) end
  redis.pcall('publish', key, ARGV[1])
end
return 1`;

/** Celery 5.3 and 5.4 put `_` after any prefix, and later versions only after one that ends in no separator. */
export function resultPrefixes(settings: CelerySettings): string[] {
  const prefix = settings.result_backend_transport_options?.global_keyprefix;
  if (!prefix) return [''];
  return /[:_.-]$/.test(prefix) ? [prefix, `${prefix}_`] : [`${prefix}_`];
}

/** A worker stores each state under a key and publishes it on a channel of the same name. */
export class RedisResults implements ResultStore {
  private readonly prefixes: string[];
  private readonly reader: RedisConnection;
  private readonly subscriber: RedisConnection;
  private readonly watched = new Set<string>();
  /** Still subscribed to, so that many share one command. */
  private readonly leaving = new Set<string>();
  private host: BackendHost | undefined;
  private stopHeartbeat: (() => void) | undefined;

  constructor(
    address: RedisAddress,
    private readonly settings: CelerySettings,
  ) {
    this.prefixes = resultPrefixes(settings).map((prefix) => prefix + RESULT_KEY_PREFIX);
    this.reader = new RedisConnection('result backend', address);
    this.subscriber = new RedisConnection('result backend', address, (client) => this.listen(client));
  }

  open(host: BackendHost): void {
    this.host = host;
    // A subscriber only listens, so without this it would never notice that its connection is gone.
    this.stopHeartbeat = repeatEvery(HEARTBEAT_MS, async () => {
      if (this.leaving.size > 0) await this.leave();
      else if (this.watched.size > 0) await this.subscriber.run((redis) => redis.ping(), IDEMPOTENT);
    });
  }

  async read(tokens: string[]): Promise<TaskState[]> {
    const values = await this.reader.run((redis) => redis.mgetBuffer(this.keys(tokens)), IDEMPOTENT);
    const found = values.flatMap((value, index) =>
      value ? decodeStored(tokens[index % tokens.length]!, value) : [],
    );
    if (!found.some(({ aborted }) => aborted)) return found;
    // An abort goes under both spellings of the prefix, and the worker writes over only one.
    const written = new Set(found.filter(({ aborted }) => !aborted).map(({ token }) => token));
    return found.filter(({ token, aborted }) => !aborted || !written.has(token));
  }

  async abort(token: string): Promise<boolean> {
    const keys = this.keys([token]);
    const values = await this.reader.run((redis) => redis.mgetBuffer(keys));
    // What cannot be read may be an outcome.
    const states = values.flatMap((value) => (value ? decodeStored(token, value) : []));
    if (states.some(({ status, error }) => isFinal(status) || (error && status === 'PENDING'))) return false;
    const hashes = values.map((value) =>
      createHash('sha1')
        .update(value ?? '')
        .digest('hex'),
    );
    const { result_expires: seconds = DEFAULT_EXPIRES } = this.settings;
    const args = [abortedRecord(token, this.settings), Math.ceil((seconds ?? 0) * 1000), ...hashes];
    return (await this.reader.run(script(REPLACE, keys, args))) === 1;
  }

  // One channel for each job, never a pattern: other producers' results must not be sent to us.
  async watch(tokens: string[]): Promise<void> {
    for (const token of tokens) {
      this.watched.add(token);
      this.leaving.delete(token);
    }
    await this.subscriber.run((redis) => redis.subscribe(...this.keys(tokens)), IDEMPOTENT);
  }

  async unwatch(tokens: string[]): Promise<void> {
    for (const token of tokens) if (this.watched.delete(token)) this.leaving.add(token);
    if (this.leaving.size >= CHANNELS_AT_ONCE) await this.leave();
  }

  async close(): Promise<void> {
    this.stopHeartbeat?.();
    await Promise.all([this.reader.close(), this.subscriber.close()]);
  }

  private async leave(): Promise<void> {
    const tokens = [...this.leaving];
    this.leaving.clear();
    await this.subscriber.run(async (redis) => {
      // The command may have waited for a connection, while some were asked for again.
      const unwanted = tokens.filter((token) => !this.watched.has(token));
      if (unwanted.length > 0) await redis.unsubscribe(...this.keys(unwanted));
    }, IDEMPOTENT);
  }

  private listen(client: Redis): void {
    client.on('messageBuffer', (channel: Buffer, bytes: Buffer) => {
      const name = channel.toString();
      this.host
        ?.report(
          decodeStored(name.slice(name.lastIndexOf(RESULT_KEY_PREFIX) + RESULT_KEY_PREFIX.length), bytes),
        )
        .catch(logAndIgnore);
    });
    // If this fails the connection is gone again, and the next heartbeat opens another.
    for (const part of chunks([...this.watched], CHANNELS_AT_ONCE))
      client.subscribe(...this.keys(part)).catch(() => {});
  }

  private keys(tokens: string[]): string[] {
    return this.prefixes.flatMap((prefix) => tokens.map((token) => prefix + token));
  }
}
