import type { Redis } from 'ioredis';
import { batched } from '../common/batch.js';
import { log } from '../common/log.js';
import { isRefusal } from './client.js';

const ACK_MS = 1500;
/** Longer than Sentinel takes to name the replica that it has promoted. */
const GRACE_MS = 4000;
const PROBE_MS = 100;
const PROBE_EVERY_MS = 1000;

/**
 * Gives a function that resolves once a replica has all that the connection has done. A failover first takes
 * the replica away and names the new master later, and what the old one accepts in between is discarded. So a
 * missing replica is an outage at first, and only after that a reason to go on without one.
 */
export function replicaWaiter(client: Redis): () => Promise<void> {
  let replicated = false;
  let missingSince: number | undefined;
  let probedAt = 0;
  return batched<void, void>(async () => {
    if (!replicated && Date.now() - probedAt < PROBE_EVERY_MS) return;
    // A miss long ago says nothing about this one.
    if (Date.now() - probedAt > GRACE_MS + ACK_MS) missingSince = undefined;
    const began = (probedAt = Date.now());
    const replicas = await client.wait(1, replicated ? ACK_MS : PROBE_MS).catch((error: unknown) => {
      // A user who may not WAIT goes without.
      if (!isRefusal(error) || !error.message.startsWith('NOPERM')) throw error;
      return 0;
    });
    if (replicas > 0) [replicated, missingSince] = [true, undefined];
    if (replicas > 0 || !replicated) return;
    if (Date.now() - (missingSince ??= began) < GRACE_MS)
      throw new Error('no replica confirmed it, as happens in a failover');
    log.warn('The Redis master has no replica. Until it has one, a failover can lose jobs.');
    [replicated, missingSince] = [false, undefined];
  });
}
