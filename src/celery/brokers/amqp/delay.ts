import { createHash } from 'node:crypto';
import { messageOf } from '../../../common/errors.js';
import { isObject, type JsonObject } from '../../../common/json.js';
import { log } from '../../../common/log.js';
import { receives, type Route } from '../../messages/routing.js';
import type { ControlReplies, Broker } from '../broker.js';
import { ignore, refusalCode, type Session } from './session.js';

const LEVELS = 28;
const level = (bit: number): string => `celery_delayed_${bit}`;
/** A worker declares this last, so all the levels are there if it is. */
const LAST_DECLARED = 'celery_delayed_delivery';
const ANSWER_MS = 400;
const REMEMBER_MS = 60_000;
const RETRY_MS = 2000;
/** Building a message takes a moment, which should not cost it a step of the delay. */
const SLACK_MS = 100;

const isQuorum = ({ queue_arguments: args }: JsonObject): boolean =>
  isObject(args) && args['x-queue-type'] === 'quorum';

/** A worker that takes a route's jobs: the queues that they come by, and all that it consumes. */
type Taker = { by: JsonObject[]; all: JsonObject[] };

function takersIn({ replies }: ControlReplies, route: Route): Taker[] {
  return replies
    .map(([, queues]) => [queues].flat().filter((queue): queue is JsonObject => isObject(queue)))
    .map((all) => ({ all, by: all.filter((queue) => receives(queue, route)) }))
    .filter(({ by }) => by.length > 0);
}

/** The one queue that a delayed job is to end in. */
function targetOf(takers: Taker[]): string | undefined {
  const queues = takers.flatMap(({ by }) => by);
  const { name, exchange } = queues[0]!;
  // A queue that goes with its worker would come back without our binding.
  const sure = queues.every((it) => it.name === name && it.durable !== false && !it.auto_delete);
  // Python's client delays no job of such workers, so the delay queues may be another app's.
  const classic =
    isObject(exchange) && exchange.type === 'direct' && !takers.some(({ all }) => all.some(isQuorum));
  return sure && !classic && typeof name === 'string' ? name : undefined;
}

/**
 * Celery's native delayed delivery: workers with quorum queues declare a chain of queues, one for each bit of the
 * delay in seconds, and the bits lead the routing key.
 *
 * Nothing tells where the bindings at the chain's end lead: nowhere for a direct exchange, and to every queue whose
 * key is a suffix of the job's. So a word of ours stands for the last bit. None of Celery's bindings matches it,
 * and the one that we make takes the job to its queue. The worker waits out the odd second, by the `eta` header.
 */
export class DelayedDelivery {
  private readonly targets = new Map<string, { queue: Promise<string | undefined>; until: number }>();
  /** What the workers last said of a route, also if that was against a delay. */
  private readonly told = new Map<string, string | undefined>();
  private readonly warned = new Set<string>();

  constructor(private readonly broker: Pick<Broker, 'ask'>) {}

  /** The way through the delay queues for a job that is due at `eta`. Undefined unless it is sure to arrive. */
  async delayedRoute(session: Session, route: Route, eta: number): Promise<Route | undefined> {
    const steps = (): number =>
      Math.min(Math.floor((eta + SLACK_MS - Date.now()) / 2000), 2 ** (LEVELS - 1) - 1);
    const queue = steps() > 0 ? await this.target(session, route) : undefined;
    const count = steps();
    if (queue === undefined || count < 1) return undefined;

    const bits = count
      .toString(2)
      .padStart(LEVELS - 1, '0')
      .split('');
    const stops = bits.flatMap((bit, index) => (bit === '1' ? level(LEVELS - 1 - index) : []));
    const word = `mcp-celery-${createHash('sha256').update(queue).digest('hex').slice(0, 32)}`;
    if (!(await this.pave(session, stops, queue, word))) return undefined;
    return { exchange: level(LEVELS - 1), routingKey: [...bits, word].join('.') };
  }

  warnRefused(destination: string, error: unknown): void {
    const fix =
      "Start a worker of the queue, and let the bridge's user write to it, and read, write and configure celery_delayed_*.";
    this.warn(destination, `${messageOf(error)}. ${fix}`);
  }

  private warn(destination: string, why: string): void {
    if (this.warned.has(destination)) return;
    this.warned.add(destination);
    log.warn(`Jobs for "${destination}" wait out their countdown on a worker, and can block it. ${why}`);
  }

  private target(session: Session, route: Route): Promise<string | undefined> {
    const key = JSON.stringify([route.exchange, route.routingKey, route.queue]);
    const known = this.targets.get(key);
    if (known && Date.now() < known.until) return known.queue;
    const entry = { queue: this.find(session, route, key), until: Infinity };
    this.targets.set(key, entry);
    entry.queue.then(
      (queue) => (entry.until = Date.now() + (queue ? REMEMBER_MS : RETRY_MS)),
      () => (entry.until = 0),
    );
    return entry.queue;
  }

  /** The workers know better than the settings where a route leads. */
  private async find(session: Session, route: Route, key: string): Promise<string | undefined> {
    if (await session.run(() => session.lacksExchange(LAST_DECLARED))) return undefined;
    // An exchange can lead to several queues, so there all workers are heard.
    const enough = (heard: ControlReplies): boolean => !route.exchange && takersIn(heard, route).length > 0;
    const answers = await this.broker
      .ask('active_queues', {}, { timeoutMs: ANSWER_MS, until: enough })
      .catch(ignore);
    const takers = answers ? takersIn(answers, route) : [];
    if (takers.length > 0) this.told.set(key, targetOf(takers));
    if (this.told.has(key)) return this.told.get(key);
    // Only the default exchange is sure to lead to no other queue.
    if (!route.exchange) return route.queue;
    this.warn(route.routingKey, `No worker told which queues the exchange "${route.exchange}" leads to.`);
    return undefined;
  }

  /** Done for each job, since a queue that was deleted and declared again has lost its bindings. */
  private pave(session: Session, stops: string[], queue: string, word: string): Promise<boolean> {
    return session.run(async () => {
      const channel = await session.channel();
      try {
        for (const stop of stops) await channel.checkQueue(stop);
        await channel.bindQueue(queue, level(0), `#.${word}`);
        return true;
      } catch (error) {
        if (!refusalCode(error)) throw error;
        this.warnRefused(queue, error);
        return false;
      } finally {
        channel.close().catch(ignore);
      }
    });
  }
}
