import { setTimeout as sleep } from 'node:timers/promises';
import { closeAfter } from '../../common/connection/closing.js';
import { ignoreForbidden } from '../../common/errors.js';
import type { Json } from '../../common/json.js';
import { withTimeout } from '../../common/time.js';
import type { ControlReplies, RemoteControl } from '../brokers/broker.js';

/** How long workers get to reply to the first probe before they are listed. */
const FIRST_PROBE_WAIT_MS = 500;
/** One entry for each try. A denied publish can cost a worker its next reply too, while it reconnects. */
const ACTIVE_QUEUES_TIMEOUTS_MS = [300, 700, 1500];
const PING_TIMEOUTS_MS = [300, 700, 700];
/** Longer than all the commands that follow a probe can take together. */
const PROBE_TIMEOUT_MS = 45_000;
/** A worker's replies can use different connections, so a probe's reply may arrive after a later one. */
const REORDERING_GRACE_MS = 100;

/** Pings whose replies need the same write permission as a callback. Replies count until `close`, however late. */
class Probes {
  /** The workers that replied, and so may publish callbacks. */
  readonly allowed = new Set<string>();
  private readonly stop = new AbortController();
  private readonly pending: Promise<unknown>[] = [];

  constructor(
    private readonly control: RemoteControl,
    private readonly queue: string,
    private readonly onAllowed?: () => void,
  ) {}

  /** Resolves once the probe has been broadcast. `finished` resolves when no more replies can come. */
  async send(destination?: string[]): Promise<{ finished: Promise<true> }> {
    let onSent = (): void => {};
    const sent = new Promise<void>((resolve) => (onSent = resolve));
    const record = (received?: ControlReplies): false => {
      for (const name of received?.byWorker.keys() ?? []) this.allowed.add(name);
      if (this.allowed.size > 0) this.onAllowed?.();
      onSent();
      return false;
    };
    const options = { timeoutMs: PROBE_TIMEOUT_MS, probeQueue: this.queue, signal: this.stop.signal };
    const finished: Promise<true> = this.control
      .broadcast('ping', {}, { ...options, destination, until: record })
      .catch(ignoreForbidden)
      .then((received) => record(received) || true);
    this.pending.push(finished);
    await Promise.race([sent, finished]);
    return { finished };
  }

  async close(): Promise<void> {
    this.stop.abort();
    await Promise.all(this.pending);
  }
}

/** The workers that had not replied to a probe, and then replied to a later, ordinary ping. Each with its queues. */
async function findSuspects(control: RemoteControl, probes: Probes): Promise<Map<string, Json>> {
  const { finished } = await probes.send();
  const queuesByWorker = new Map<string, Json>();
  const unproven = (): string[] => [...queuesByWorker.keys()].filter((name) => !probes.allowed.has(name));
  for (const [round, timeoutMs] of ACTIVE_QUEUES_TIMEOUTS_MS.entries()) {
    if (unproven().length > 0 || (await withTimeout(round === 0 ? FIRST_PROBE_WAIT_MS : 0, finished))) break;
    const except = [...probes.allowed];
    const { replies } = await control.broadcast('active_queues', {}, { timeoutMs, except });
    for (const [name, queues] of replies) queuesByWorker.set(name, queues);
  }
  const suspects = new Map<string, Json>();
  if (unproven().length === 0) return suspects;

  // A worker that has only just started did not get the first probe.
  await probes.send(unproven());
  for (const timeoutMs of PING_TIMEOUTS_MS) {
    const destination = unproven().filter((name) => !suspects.has(name));
    if (destination.length === 0) break;
    const until = ({ byWorker }: ControlReplies): boolean => destination.every((name) => byWorker.has(name));
    const { byWorker } = await control.broadcast('ping', {}, { timeoutMs, destination, until });
    for (const [name, queues] of queuesByWorker) if (byWorker.has(name)) suspects.set(name, queues);
  }
  await sleep(REORDERING_GRACE_MS);
  return suspects;
}

/**
 * The workers that the broker does not let publish to `queue`, each with its reply to `active_queues`. No task is sent.
 *
 * A missing reply to a probe proves nothing, since a busy worker does not reply either. But a worker handles commands
 * in order, so if it replies to a later ping, it has tried and failed to reply to the probe.
 */
export async function findDeniedWorkers(
  control: RemoteControl,
  queue: string,
  onAllowed?: () => void,
): Promise<Map<string, Json>> {
  const probes = new Probes(control, queue, onAllowed);
  const suspects = await closeAfter(probes, findSuspects(control, probes));
  return new Map([...suspects].filter(([name]) => !probes.allowed.has(name)));
}

export function deniedWorkersProblem(workers: string[], queue: string): [problem: string, fix: string] {
  return [
    `The broker does not let ${workers.join(', ')} send to the queue "${queue}", so a job with a callback would do its work there and then fail.`,
    "Let the workers' user write to the callback queue (on RabbitMQ, to amq.default), set celery.callback_queue to a new name that they may write to and that no worker consumes, or remove callback.",
  ];
}
