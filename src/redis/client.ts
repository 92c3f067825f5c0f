import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Redis, RedisOptions } from 'ioredis';
import { messageOf } from '../common/errors.js';
import { withTimeout } from '../common/time.js';

const SOCKET_TIMEOUT_MS = 2500;

const ADVICE: [RegExp, string][] = [
  [/^(MOVED|CROSSSLOT|CLUSTERDOWN)|cluster mode/, 'This is a Redis Cluster, which is not supported.'],
  [/^(NOAUTH|WRONGPASS)/, 'Check the user and the password.'],
  [/^NOPERM/, "Check the user's ACL, and that global_keyprefix is the workers'."],
  [/altnames/, 'Use a host name that the certificate holds, or set ssl_check_hostname to false.'],
  [
    /self.signed|unable to (verify|get)/,
    'The certificate is not trusted: name its authority in ssl_ca_certs.',
  ],
  [/alert certificate required/, 'Name a client certificate in ssl_certfile and ssl_keyfile.'],
];

/** Whether the server replied with an error. */
export function isRefusal(error: unknown): error is Error {
  return error instanceof Error && error.name === 'ReplyError';
}

/** What went wrong and, where that is known, what to do. */
export function explainError(error: unknown, { password }: RedisOptions): string {
  const raw = messageOf(error).trim();
  // A server that does not know a command quotes its arguments, those of AUTH too.
  const text = password ? raw.replace(/, with args beginning with.*/s, '') : raw;
  const advice = ADVICE.find(([pattern]) => pattern.test(text))?.[1];
  return advice ? `${text.replace(/\.$/, '')}. ${advice}` : text;
}

/** Opens one connection, which never reconnects, resends or queues. */
export async function openClient(options: RedisOptions): Promise<Redis> {
  const { Redis } = await import('ioredis');
  const client = new Redis({
    socketTimeout: SOCKET_TIMEOUT_MS,
    ...options,
    lazyConnect: true,
    retryStrategy: null,
    enableOfflineQueue: false,
    disconnectTimeout: 100,
    // The remaining options limit the client to commands that a Celery user's ACL allows and every Redis version
    // knows.
    protocol: 2,
    enableReadyCheck: false,
    disableClientInfo: true,
    maintNotifications: 'disabled',
  });
  // A failed SELECT is only emitted, and would leave the connection on database 0.
  let failure: unknown;
  client.on('error', (error: unknown) => (failure ??= error));
  try {
    await client.connect();
    await client.ping();
  } catch (error) {
    failure ??= error;
  }
  if (failure === undefined) return client;
  client.disconnect();
  throw new Error(explainError(failure, options));
}

/**
 * Short, since one call may find several connections dead in turn. Giving up on a live one only costs a
 * reconnection.
 */
export const LIVENESS_TIMEOUT_MS = 500;
const DRAIN_TIMEOUT_MS = 5000;

/**
 * Whether the server starts to reply in time to a command that was just sent. A long reply may take longer to
 * finish.
 */
export async function respondsInTime({ stream }: Redis, command: Promise<unknown>): Promise<boolean> {
  const before = stream.bytesRead;
  await withTimeout(LIVENESS_TIMEOUT_MS, Promise.allSettled([command]));
  // After the event loop was blocked, timers run before pending input is read.
  if (stream.bytesRead === before) await nextTurn();
  return stream.bytesRead > before;
}

/** Disconnects after a delay, so that commands in flight still get their replies if the server is only slow. */
export function disconnectLater(client: Redis): void {
  client.stream.unref();
  setTimeout(() => client.disconnect(), DRAIN_TIMEOUT_MS).unref();
}
