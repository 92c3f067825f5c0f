import type { Redis } from 'ioredis';
import { batched } from '../common/batch.js';
import { log } from '../common/log.js';
import { isRefusal } from './client.js';

const REPLICA_ACK_TIMEOUT_MS = 1500;
/** Longer than Sentinel takes to name the replica that it has promoted. */
const FAILOVER_GRACE_MS = 4000;
const PROBE_TIMEOUT_MS = 100;
const PROBE_INTERVAL_MS = 1000;

/**
 * Returns a function that resolves once a replica has all of this connection's writes. A failover first detaches
 * the replica and only later names it the new master, and writes to the old master in between are lost. So a
 * missing replica counts as an outage during the grace period, and only then does the bridge go on without one.
 */
export function replicaWaiter(client: Redis): () => Promise<void> {
  let hasReplica = false;
  let missingSince: number | undefined;
  let probedAt = 0;
  return batched<void, void>(async () => {
    if (!hasReplica && Date.now() - probedAt < PROBE_INTERVAL_MS) return;
    // A replica that was missing long ago does not shorten the grace period now.
    if (Date.now() - probedAt > FAILOVER_GRACE_MS + REPLICA_ACK_TIMEOUT_MS) missingSince = undefined;
    probedAt = Date.now();
    const replicas = await client
      .wait(1, hasReplica ? REPLICA_ACK_TIMEOUT_MS : PROBE_TIMEOUT_MS)
      .catch((error: unknown) => {
        // A user who may not run WAIT is treated as having no replica.
        if (!isRefusal(error) || !error.message.startsWith('NOPERM')) throw error;
        return 0;
      });
    if (replicas > 0) [hasReplica, missingSince] = [true, undefined];
    if (replicas > 0 || !hasReplica) return;
    missingSince ??= probedAt;
    if (Date.now() - missingSince < FAILOVER_GRACE_MS)
      throw new Error('no replica confirmed it, as happens in a failover');
    log.warn('The Redis master has no replica. Until it has one, a failover can lose jobs.');
    [hasReplica, missingSince] = [false, undefined];
  });
}
