import { setTimeout as sleep } from 'node:timers/promises';
import { closeAfter } from '../../common/connection/closing.js';
import { ignoreForbidden } from '../../common/errors.js';
import { isObject, type Json } from '../../common/json.js';
import { withTimeout } from '../../common/time.js';
import type { ControlReplies, RemoteControl } from '../brokers/broker.js';
import { versionIn } from '../workers/reports.js';
import { inspect } from './worker-settings.js';

/** How long workers get to reply to the first probe before they are listed. */
const FIRST_PROBE_WAIT_MS = 500;
/** One entry for each try. A denied publish can cost a worker its next reply too, while it reconnects. */
const ACTIVE_QUEUES_TIMEOUTS_MS = [300, 700, 1500];
const PING_TIMEOUTS_MS = [300, 700, 700];
/** Longer than all the commands that follow a probe can take together. */
const PROBE_TIMEOUT_MS = 45_000;
/** A worker's replies can use different connections, so a probe's reply may arrive after a later one. */
const REORDERING_GRACE_MS = 100;
const STATS_TIMEOUT_MS = 2000;
/**
 * A worker whose reply fails reopens its control channel. Before 5.7, closing that channel takes kombu's Redis poller
 * out of the event loop, so the worker reads no more tasks or commands.
 */
const SURVIVES_REDIS_DENIAL_FROM_VERSION = 50_700;

export interface Permissions {
  /** The workers that may not publish callbacks, each with its reply to `active_queues`. */
  denied: Map<string, Json>;
  /** The workers whose permission cannot be learned without the risk of stopping them. */
  unchecked: string[];
}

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
  // A worker that has only just started did not get the first probe, so each is probed again.
  const suspects = await probeByName(control, probes, unproven());
  return new Map([...queuesByWorker].filter(([name]) => suspects.has(name)));
}

/**
 * Those of `names` that replied to an ordinary ping after a probe. A missing reply to a probe proves nothing, since a
 * busy worker does not reply either. But a worker handles commands in order, so these have tried to reply to it.
 */
async function probeByName(control: RemoteControl, probes: Probes, names: string[]): Promise<Set<string>> {
  const suspects = new Set<string>();
  if (names.length === 0) return suspects;
  await probes.send(names);
  for (const timeoutMs of PING_TIMEOUTS_MS) {
    const destination = names.filter((name) => !probes.allowed.has(name) && !suspects.has(name));
    if (destination.length === 0) break;
    const until = ({ byWorker }: ControlReplies): boolean => destination.every((name) => byWorker.has(name));
    const { byWorker } = await control.broadcast('ping', {}, { timeoutMs, destination, until });
    for (const name of destination) if (byWorker.has(name)) suspects.add(name);
  }
  await sleep(REORDERING_GRACE_MS);
  return suspects;
}

function brokerUserIn(stats: Json): string | undefined {
  const user = isObject(stats) && isObject(stats.broker) && stats.broker.userid;
  return typeof user === 'string' ? user : undefined;
}

/** What the broker says of each worker's user. The broker is asked as replies arrive, once for each user. */
async function lookUpUsers(
  control: RemoteControl,
  queue: string,
  onAllowed?: () => void,
): Promise<{ name: string; allowed: boolean | undefined }[]> {
  const verdicts = new Map<string | undefined, Promise<boolean | undefined> | undefined>();
  const lookUp = ({ replies }: ControlReplies): false => {
    for (const user of replies.map(([, stats]) => brokerUserIn(stats))) {
      if (verdicts.has(user)) continue;
      verdicts.set(user, control.mayPublish?.(user, queue));
      // A failure is thrown below, where the verdict is awaited.
      verdicts.get(user)?.then(
        (allowed) => allowed && onAllowed?.(),
        () => {},
      );
    }
    return false;
  };
  const options = { timeoutMs: STATS_TIMEOUT_MS, until: lookUp };
  const received = await control.broadcast('stats', {}, options).catch(ignoreForbidden);
  if (!received) return [];
  lookUp(received);
  return Promise.all(
    received.replies.map(async ([name, stats]) => ({
      name,
      allowed: await verdicts.get(brokerUserIn(stats)),
    })),
  );
}

/** On Redis a probe can stop a worker, so the ACL decides. Where it is unknown, only workers that survive are probed. */
async function checkByAcl(
  control: RemoteControl,
  queue: string,
  onAllowed?: () => void,
): Promise<Permissions> {
  const workers = await lookUpUsers(control, queue, onAllowed);
  const unknown = workers.filter(({ allowed }) => allowed === undefined);
  const reports = await inspect(control, 'report', unknown);
  // A probe reaches every worker that has the name, whatever its version.
  const survivesProbe = (name: string): boolean =>
    (versionIn(reports.get(name)) ?? 0) >= SURVIVES_REDIS_DENIAL_FROM_VERSION &&
    workers.filter((worker) => worker.name === name).length === 1;
  const names = unknown.map(({ name }) => name);
  const probes = new Probes(control, queue, onAllowed);
  const suspects = await closeAfter(probes, probeByName(control, probes, names.filter(survivesProbe)));
  const denied = workers.filter(
    ({ name, allowed }) => allowed === false || (suspects.has(name) && !probes.allowed.has(name)),
  );
  const queues = await inspect(control, 'active_queues', denied);
  return { denied: queues, unchecked: names.filter((name) => !survivesProbe(name)) };
}

/** Finds the workers that the broker does not let publish to `queue`. No task is sent. */
export async function checkPermissions(
  control: RemoteControl,
  queue: string,
  onAllowed?: () => void,
): Promise<Permissions> {
  if (control.mayPublish) return checkByAcl(control, queue, onAllowed);
  const probes = new Probes(control, queue, onAllowed);
  const suspects = await closeAfter(probes, findSuspects(control, probes));
  return { denied: new Map([...suspects].filter(([name]) => !probes.allowed.has(name))), unchecked: [] };
}

export function uncheckedWorkersProblem(workers: string[], queue: string): [problem: string, fix: string] {
  return [
    `Not checked: whether Redis lets ${workers.join(', ')} send to the queue "${queue}". The bridge cannot read the ACL of the workers' user, and a denied test would stop a worker before Celery 5.7. If the ACL bars the queue, a job with a callback does its work there and then fails.`,
    "Check that the workers' ACL covers that key. On Redis 7 or later, give the bridge's user +acl|dryrun and the bridge checks it.",
  ];
}

export function deniedWorkersProblem(workers: string[], queue: string): [problem: string, fix: string] {
  return [
    `The broker does not let ${workers.join(', ')} send to the queue "${queue}", so a job with a callback would do its work there and then fail.`,
    "Let the workers' user write to the callback queue (on RabbitMQ, to amq.default), set celery.callback_queue to a new name that they may write to and that no worker consumes, or remove callback.",
  ];
}
