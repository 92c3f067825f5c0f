import { createHash } from 'node:crypto';
import type { Channel } from 'amqplib';
import { messageOf } from '../../../common/errors.js';
import { isObject, type JsonObject } from '../../../common/json.js';
import { log } from '../../../common/log.js';
import { activeQueuesIn } from '../../messages/control.js';
import { receives, type Route } from '../../messages/routing.js';
import type { ControlReplies, RemoteControl } from '../broker.js';
import { ignore, refusalCode, type Session } from './session.js';

const LEVELS = 28;
const level = (bit: number): string => `celery_delayed_${bit}`;
/** A worker declares this exchange last, so if it exists, all levels do. */
const LAST_DECLARED = 'celery_delayed_delivery';
const ACTIVE_QUEUES_TIMEOUT_MS = 400;
const TARGET_TTL_MS = 60_000;
const NO_TARGET_TTL_MS = 2000;
/** Building a message takes a moment, which should not cost it a step of the delay. */
const ETA_TOLERANCE_MS = 100;

const isQuorum = ({ queue_arguments: args }: JsonObject): boolean =>
  isObject(args) && args['x-queue-type'] === 'quorum';

/** A worker that consumes a route: the queues that the route reaches, and all of the worker's queues. */
type RouteWorker = { routed: JsonObject[]; all: JsonObject[] };

function workersOf({ replies }: ControlReplies, route: Route): RouteWorker[] {
  return replies
    .map(([, reply]) => activeQueuesIn(reply))
    .map((all) => ({ all, routed: all.filter((queue) => receives(queue, route)) }))
    .filter(({ routed }) => routed.length > 0);
}

/** The queue that a delayed job must end up in. Undefined unless there is exactly one, and delaying is safe. */
function targetOf(workers: RouteWorker[]): string | undefined {
  const queues = workers.flatMap(({ routed }) => routed);
  const { name, exchange } = queues[0]!;
  // A queue that is deleted when its worker stops would be declared again without the bridge's binding.
  const stable = queues.every((it) => it.name === name && it.durable !== false && !it.auto_delete);
  // Celery's own client delays no task for such workers, so the delay queues may belong to another app.
  const classic =
    isObject(exchange) && exchange.type === 'direct' && !workers.some(({ all }) => all.some(isQuorum));
  return stable && !classic && typeof name === 'string' ? name : undefined;
}

/**
 * Celery's native delayed delivery: workers with quorum queues declare a chain of queues, one for each bit of the
 * delay in seconds, and the routing key starts with those bits.
 *
 * Celery's bindings at the end of the chain are unreliable: they lead nowhere for a direct exchange, and otherwise
 * to every queue whose key is a suffix of the job's. So the bridge replaces the lowest bit with a suffix of its
 * own, which only its own binding to the job's queue matches. The worker waits out the odd second, by the `eta`
 * header.
 */
export class DelayedDelivery {
  private readonly targets = new Map<string, { queue: Promise<string | undefined>; until: number }>();
  /** Each route's target by the workers' latest replies. Undefined if those ruled out a delay. */
  private readonly reportedTargets = new Map<string, string | undefined>();
  private readonly warned = new Set<string>();

  constructor(private readonly control: RemoteControl) {}

  /** The route through the delay queues for a job that is due at `eta`. Undefined unless delivery is certain. */
  async delayedRoute(session: Session, route: Route, eta: number): Promise<Route | undefined> {
    const steps = (): number =>
      Math.min(Math.floor((eta + ETA_TOLERANCE_MS - Date.now()) / 2000), 2 ** (LEVELS - 1) - 1);
    const queue = steps() > 0 ? await this.target(session, route) : undefined;
    const count = steps();
    if (queue === undefined || count < 1) return undefined;

    const bits = count
      .toString(2)
      .padStart(LEVELS - 1, '0')
      .split('');
    const levels = bits.flatMap((bit, index) => (bit === '1' ? level(LEVELS - 1 - index) : []));
    const suffix = `mcp-celery-${createHash('sha256').update(queue).digest('hex').slice(0, 32)}`;
    if (!(await this.bindTarget(session, levels, queue, suffix))) return undefined;
    return { exchange: level(LEVELS - 1), routingKey: [...bits, suffix].join('.') };
  }

  warnRefused(destination: string, error: unknown): void {
    const fix =
      "Start a worker of the queue, and let the bridge's user write to it, and read, write and configure celery_delayed_*.";
    this.warn(destination, fix, `${messageOf(error)}.`);
  }

  private warn(queue: string, fix: string, reason: string): void {
    if (this.warned.has(queue)) return;
    this.warned.add(queue);
    log.warn(`${fix} Jobs for "${queue}" wait out their countdown on a worker, and can block it. ${reason}`);
  }

  private target(session: Session, route: Route): Promise<string | undefined> {
    const key = JSON.stringify([route.exchange, route.routingKey, route.queue]);
    const known = this.targets.get(key);
    if (known && Date.now() < known.until) return known.queue;
    const entry = { queue: this.findTarget(session, route, key), until: Infinity };
    this.targets.set(key, entry);
    entry.queue.then(
      (queue) => (entry.until = Date.now() + (queue ? TARGET_TTL_MS : NO_TARGET_TTL_MS)),
      () => (entry.until = 0),
    );
    return entry.queue;
  }

  /** The workers' `active_queues` show where a route leads more reliably than the settings do. */
  private async findTarget(session: Session, route: Route, key: string): Promise<string | undefined> {
    if (await session.run(() => session.lacksExchange(LAST_DECLARED))) return undefined;
    // An exchange can route to several queues, so in that case wait for every worker's reply.
    const until = (received: ControlReplies): boolean =>
      !route.exchange && workersOf(received, route).length > 0;
    const received = await this.control
      .broadcast('active_queues', {}, { timeoutMs: ACTIVE_QUEUES_TIMEOUT_MS, until })
      .catch(ignore);
    const workers = received ? workersOf(received, route) : [];
    if (workers.length > 0) this.reportedTargets.set(key, targetOf(workers));
    if (this.reportedTargets.has(key)) return this.reportedTargets.get(key);
    // Only the default exchange is certain to route to no other queue.
    if (!route.exchange) return route.queue;
    const reason = `No worker reported which queues the exchange "${route.exchange}" routes to.`;
    this.warn(route.routingKey, 'Start a worker of the queue, with remote control enabled.', reason);
    return undefined;
  }

  /** Repeated for each job, since a queue that was deleted and declared again has lost its bindings. */
  private bindTarget(session: Session, levels: string[], queue: string, suffix: string): Promise<boolean> {
    const bind = async (channel: Channel): Promise<boolean> => {
      try {
        for (const name of levels) await channel.checkQueue(name);
        await channel.bindQueue(queue, level(0), `#.${suffix}`);
        return true;
      } catch (error) {
        if (!refusalCode(error)) throw error;
        this.warnRefused(queue, error);
        return false;
      }
    };
    return session.run(() => session.withTemporaryChannel(bind));
  }
}
