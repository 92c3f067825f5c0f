import { createHash } from 'node:crypto';
import type { Redis } from 'ioredis';
import { chunks } from '../../common/batch.js';
import { repeatEvery, logAndIgnore } from '../../common/time.js';
import type { BackendHost } from '../../jobs/backend.js';
import type { TaskState } from '../../jobs/observation.js';
import { isFinal } from '../../jobs/status.js';
import { RedisConnection, IDEMPOTENT, script } from '../../redis/connection.js';
import { truncateReplies } from '../../redis/truncate.js';
import type { RedisAddress } from '../../redis/url.js';
import type { CelerySettings } from '../settings.js';
import { abortedRecord } from './aborted.js';
import { decodeRecord, readHead } from './record.js';
import { RedisReader } from './redis-reader.js';
import { limitOf, maxBytesFor, SMALL_BYTES, withoutLongResult, type Clipped } from './size.js';
import type { ReadOptions, ResultStore } from './store.js';

const HEARTBEAT_INTERVAL_MS = 1000;
const CHANNELS_PER_COMMAND = 500;
export const RESULT_KEY_PREFIX = 'celery-task-meta-';
const DEFAULT_EXPIRES_SECONDS = 86_400;

/**
 * Stores and publishes a state, unless a key has changed since it was read. ARGV: the state, its TTL, and for each key
 * the last offset that was read and the hash of those bytes.
 */
const COMPARE_AND_SET = `
for index, key in ipairs(KEYS) do
  if redis.sha1hex(redis.call('getrange', key, 0, ARGV[2 * index + 1])) ~= ARGV[2 * index + 2] then return 0 end
end
for _, key in ipairs(KEYS) do
  redis.call('set', key, ARGV[1])
  if ARGV[2] ~= '0' then redis.call('pexpire', key, ARGV[2]) end
  redis.pcall('publish', key, ARGV[1])
end
return 1`;

const sha1 = (value: Buffer | string): string => createHash('sha1').update(value).digest('hex');
const tokenOf = (key: string): string =>
  key.slice(key.lastIndexOf(RESULT_KEY_PREFIX) + RESULT_KEY_PREFIX.length);
const ignore = (): void => {};

/** Celery 5.3 and 5.4 put `_` after any prefix, and later versions only after one that ends in no separator. */
export function resultPrefixes(settings: CelerySettings): string[] {
  const prefix = settings.result_backend_transport_options?.global_keyprefix;
  if (!prefix) return [''];
  return /[:_.-]$/.test(prefix) ? [prefix, `${prefix}_`] : [`${prefix}_`];
}

/** A worker stores each state under a key and publishes it on a channel of the same name. */
export class RedisResults implements ResultStore {
  private readonly prefixes: string[];
  private readonly reader: RedisReader;
  private readonly subscriber: RedisConnection;
  private readonly watched = new Set<string>();
  /** Unwatched tokens that are still subscribed, so that many can share one UNSUBSCRIBE. */
  private readonly pendingUnsubscribe = new Set<string>();
  /** Long records are loaded one at a time. */
  private loading: Promise<void> = Promise.resolve();
  private host: BackendHost | undefined;
  private stopHeartbeat: (() => void) | undefined;

  constructor(
    address: RedisAddress,
    private readonly settings: CelerySettings,
  ) {
    this.prefixes = resultPrefixes(settings).map((prefix) => prefix + RESULT_KEY_PREFIX);
    this.reader = new RedisReader(address, () => maxBytesFor(limitOf(this.host)));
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

  async read(tokens: string[], { withResult = false }: ReadOptions = {}): Promise<TaskState[]> {
    const keys = this.keys(tokens);
    const found: TaskState[] = [];
    for await (const [index, record] of this.reader.values(keys)) {
      const state = await this.stateOf(keys[index]!, record, withResult);
      if (state) found.push(tokens.length > 1 ? withoutLongResult(state) : state);
    }
    if (!found.some(({ aborted }) => aborted)) return found;
    // ABORTED is stored under both spellings of the prefix, and the worker overwrites only one.
    const written = new Set(found.filter(({ aborted }) => !aborted).map(({ token }) => token));
    return found.filter(({ token, aborted }) => !aborted || !written.has(token));
  }

  async abort(token: string): Promise<boolean> {
    const keys = this.keys([token]);
    const hashes = keys.map(() => [-1, sha1('')]);
    for await (const [index, record] of this.reader.values(keys)) {
      const state = await this.stateOf(keys[index]!, record, false);
      // An unreadable value may be an outcome, so it is never overwritten.
      if (state && (isFinal(state.status) || (state.error && state.status === 'PENDING'))) return false;
      const { bytes, size } = record;
      hashes[index] = [bytes.length < size ? bytes.length - 1 : -1, sha1(bytes)];
    }
    const { result_expires: seconds = DEFAULT_EXPIRES_SECONDS } = this.settings;
    const args = [abortedRecord(token, this.settings), Math.ceil((seconds ?? 0) * 1000), ...hashes.flat()];
    return (await this.reader.connection.run(script(COMPARE_AND_SET, keys, args))) === 1;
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

  private async stateOf(key: string, record: Clipped, withResult: boolean): Promise<TaskState | undefined> {
    const [token, limit] = [tokenOf(key), limitOf(this.host)];
    const small = decodeRecord(token, record, limit, SMALL_BYTES);
    if (small) return small;
    const { state, load } = await readHead(token, record, limit);
    if (load === 'never' || (load === 'on demand' && !withResult)) return state;
    const loaded = this.loading.then(async () => {
      const whole = record.bytes.length < record.size ? await this.reader.load(key) : record;
      return whole && (decodeRecord(token, whole, limit) ?? (await readHead(token, whole, limit)).state);
    });
    this.loading = loaded.then(ignore, ignore);
    return loaded;
  }

  /** A long state is cut off on its way, and is then read from its key like any other. */
  private async onPush(key: string, bytes: Buffer): Promise<void> {
    const token = tokenOf(key);
    const record = { bytes, size: bytes.length > SMALL_BYTES ? Infinity : bytes.length };
    const small = decodeRecord(token, record, limitOf(this.host), SMALL_BYTES);
    for (const state of small ? [small] : await this.read([token])) await this.host?.report(state);
  }

  private onSubscriberOpen(client: Redis): void {
    truncateReplies(client, SMALL_BYTES + 1);
    client.on('messageBuffer', (channel: Buffer, bytes: Buffer) => {
      this.onPush(channel.toString(), bytes).catch(logAndIgnore);
    });
    // If this fails the connection is gone again, and the next heartbeat opens another.
    for (const part of chunks([...this.watched], CHANNELS_PER_COMMAND))
      client.subscribe(...this.keys(part)).catch(() => {});
  }

  private keys(tokens: string[]): string[] {
    return this.prefixes.flatMap((prefix) => tokens.map((token) => prefix + token));
  }
}
