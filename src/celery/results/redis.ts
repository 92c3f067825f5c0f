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

const HEARTBEAT_INTERVAL_MS = 1000;
const CHANNELS_PER_COMMAND = 500;
export const RESULT_KEY_PREFIX = 'celery-task-meta-';
const DEFAULT_EXPIRES_SECONDS = 86_400;

/**
 * Stores and publishes a state, unless a key has changed since it was read. ARGV: the state, its TTL, the old
 * hashes.
 */
const COMPARE_AND_SET = `
for index, key in ipairs(KEYS) do
  if redis.sha1hex(redis.call('get', key) or '') ~= ARGV[index + 2] then return 0 end
end
for _, key in ipairs(KEYS) do
  redis.call('set', key, ARGV[1])
  if ARGV[2] ~= '0' then redis.call('pexpire', key, ARGV[2]) end
  redis.pcall('publish', key, ARGV[1])
end
return 1`;

const sha1 = (value: Buffer | string): string => createHash('sha1').update(value).digest('hex');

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
  /** Unwatched tokens that are still subscribed, so that many can share one UNSUBSCRIBE. */
  private readonly pendingUnsubscribe = new Set<string>();
  private host: BackendHost | undefined;
  private stopHeartbeat: (() => void) | undefined;

  constructor(
    address: RedisAddress,
    private readonly settings: CelerySettings,
  ) {
    this.prefixes = resultPrefixes(settings).map((prefix) => prefix + RESULT_KEY_PREFIX);
    this.reader = new RedisConnection('result backend', address);
    this.subscriber = new RedisConnection('result backend', address, (client) =>
      this.onSubscriberOpen(client),
    );
  }

  open(host: BackendHost): void {
    this.host = host;
    // A subscriber only listens, so without this it would never notice that its connection is gone.
    this.stopHeartbeat = repeatEvery(HEARTBEAT_INTERVAL_MS, async () => {
      if (this.pendingUnsubscribe.size > 0) await this.flushUnsubscribes();
      else if (this.watched.size > 0) await this.subscriber.run((redis) => redis.ping(), IDEMPOTENT);
    });
  }

  async read(tokens: string[]): Promise<TaskState[]> {
    const values = await this.reader.run((redis) => redis.mgetBuffer(this.keys(tokens)), IDEMPOTENT);
    const found = values.flatMap((value, index) =>
      value ? decodeStored(tokens[index % tokens.length]!, value) : [],
    );
    if (!found.some(({ aborted }) => aborted)) return found;
    // ABORTED is stored under both spellings of the prefix, and the worker overwrites only one.
    const written = new Set(found.filter(({ aborted }) => !aborted).map(({ token }) => token));
    return found.filter(({ token, aborted }) => !aborted || !written.has(token));
  }

  async abort(token: string): Promise<boolean> {
    const keys = this.keys([token]);
    const values = await this.reader.run((redis) => redis.mgetBuffer(keys));
    // An unreadable value may be an outcome, so it is never overwritten.
    const states = values.flatMap((value) => (value ? decodeStored(token, value) : []));
    if (states.some(({ status, error }) => isFinal(status) || (error && status === 'PENDING'))) return false;
    const hashes = values.map((value) => sha1(value ?? ''));
    const { result_expires: seconds = DEFAULT_EXPIRES_SECONDS } = this.settings;
    const args = [abortedRecord(token, this.settings), Math.ceil((seconds ?? 0) * 1000), ...hashes];
    return (await this.reader.run(script(COMPARE_AND_SET, keys, args))) === 1;
  }

  // One channel for each job, never a pattern: the bridge must not receive other producers' results.
  async watch(tokens: string[]): Promise<void> {
    for (const token of tokens) {
      this.watched.add(token);
      this.pendingUnsubscribe.delete(token);
    }
    await this.subscriber.run((redis) => redis.subscribe(...this.keys(tokens)), IDEMPOTENT);
  }

  async unwatch(tokens: string[]): Promise<void> {
    for (const token of tokens) if (this.watched.delete(token)) this.pendingUnsubscribe.add(token);
    if (this.pendingUnsubscribe.size >= CHANNELS_PER_COMMAND) await this.flushUnsubscribes();
  }

  async close(): Promise<void> {
    this.stopHeartbeat?.();
    await Promise.all([this.reader.close(), this.subscriber.close()]);
  }

  private async flushUnsubscribes(): Promise<void> {
    const tokens = [...this.pendingUnsubscribe];
    this.pendingUnsubscribe.clear();
    await this.subscriber.run(async (redis) => {
      // Some tokens may have been watched again while this command waited for a connection.
      const unwanted = tokens.filter((token) => !this.watched.has(token));
      if (unwanted.length > 0) await redis.unsubscribe(...this.keys(unwanted));
    }, IDEMPOTENT);
  }

  private onSubscriberOpen(client: Redis): void {
    client.on('messageBuffer', (channel: Buffer, bytes: Buffer) => {
      const name = channel.toString();
      this.host
        ?.report(
          decodeStored(name.slice(name.lastIndexOf(RESULT_KEY_PREFIX) + RESULT_KEY_PREFIX.length), bytes),
        )
        .catch(logAndIgnore);
    });
    // If this fails the connection is gone again, and the next heartbeat opens another.
    for (const part of chunks([...this.watched], CHANNELS_PER_COMMAND))
      client.subscribe(...this.keys(part)).catch(() => {});
  }

  private keys(tokens: string[]): string[] {
    return this.prefixes.flatMap((prefix) => tokens.map((token) => prefix + token));
  }
}
