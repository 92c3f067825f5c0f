import { matchesGlob } from '../../common/glob.js';
import { isObject, type JsonObject } from '../../common/json.js';
import type { AsyncToolDef } from '../../jobs/tool.js';
import { brokerUrl, isAmqpUrl, type CelerySettings, type RouteOptions } from '../settings.js';

/**
 * Where a message is published. With no exchange, the routing key is the queue's name. With an exchange, `queue`
 * is the queue that it routes to, if the settings show that. Stored in the ledger.
 */
export type Route = {
  exchange: string;
  routingKey: string;
  queue?: string;
  priority?: number;
  /** A worker publishes this task, and may give it another priority. */
  relayed?: true;
  /** Another task published this task. The route is the parent's, and only a guess. */
  guessed?: true;
};

/** What the ledger stores to locate a job again. Entries of 0.1.0 name no task. */
export type JobRoute = Route & {
  task?: string;
  /** The outcome is reported by a callback `only`, or `also` in the result backend. */
  callback?: 'only' | 'also';
  /** A cancel must leave the message in its queue, since a chord waits for a worker to drop it. */
  kept?: true;
};

/** In each map an exact name comes before the patterns, and only a key with `*` is a pattern. */
export function routeOptionsOf(task: string, routes: CelerySettings['task_routes'] = []): RouteOptions {
  for (const map of [routes].flat()) {
    const key = Object.hasOwn(map, task)
      ? task
      : Object.keys(map).find((glob) => glob.includes('*') && matchesGlob(glob, task));
    const route = key === undefined ? undefined : map[key];
    if (route !== undefined) return typeof route === 'string' ? { queue: route } : route;
  }
  return {};
}

/** A queue's exchange and binding: from `task_queues`, or else as Celery derives them. */
function queueBinding(
  queue: string,
  settings: CelerySettings,
): Required<Omit<RouteOptions, 'queue' | 'priority'>> {
  const { task_queues: queues = {}, task_default_queue: defaultQueue = 'celery' } = settings;
  const declaration = Object.hasOwn(queues, queue) ? (queues[queue] ?? {}) : undefined;
  const isDefault = queue === defaultQueue && Object.keys(queues).length === 0;
  if (!declaration && !isDefault) return { exchange: queue, exchange_type: 'direct', routing_key: queue };
  const defaultType = declaration?.exchange ? undefined : settings.task_default_exchange_type;
  return {
    exchange: declaration?.exchange ?? settings.task_default_exchange ?? defaultQueue,
    exchange_type: declaration?.exchange_type ?? defaultType ?? 'direct',
    routing_key:
      declaration?.routing_key ?? (declaration ? queue : (settings.task_default_routing_key ?? queue)),
  };
}

/**
 * `task.delay()` sends no priority for a task that names its queue and matches no route. Otherwise Celery's router drops
 * the None, and kombu sends 0. Only RabbitMQ tells the two apart.
 */
function implicitPriority(tool: AsyncToolDef, routed: RouteOptions, settings: CelerySettings): 0 | undefined {
  const unrouted = tool.queue !== undefined && Object.keys(routed).length === 0;
  return unrouted || !isAmqpUrl(brokerUrl(settings)) ? undefined : 0;
}

/** Routes as Celery's own sender does: the tool's options, then `task_routes`, then the default queue. */
export function routeFor(tool: AsyncToolDef, settings: CelerySettings): Route {
  const routed = routeOptionsOf(tool.task, settings.task_routes);
  const named = tool.queue ?? routed.queue;
  const exchange = tool.exchange ?? routed.exchange;
  const routingKey = tool.routingKey ?? routed.routing_key;
  const priority =
    tool.priority ??
    routed.priority ??
    settings.task_default_priority ??
    implicitPriority(tool, routed, settings);
  const queue = named ?? settings.task_default_queue ?? 'celery';
  const binding = queueBinding(queue, settings);

  if (exchange && (routingKey !== undefined || named === undefined)) {
    return { exchange, routingKey: routingKey ?? binding.routing_key, queue: named, priority };
  }
  if (exchange === '' || (routed.exchange_type ?? binding.exchange_type) === 'direct') {
    return { exchange: '', routingKey: queue, queue, priority };
  }
  // An explicit routing key may lead to any queue of the exchange.
  const knownQueue = named ?? (routingKey === undefined ? queue : undefined);
  return {
    exchange: exchange ?? binding.exchange,
    routingKey: routingKey ?? binding.routing_key,
    queue: knownQueue,
    priority,
  };
}

export const unroutableProblem = ({ exchange, routingKey }: Route): string =>
  `Start a worker that declares the queue. No queue is bound to the exchange "${exchange}" for the routing key "${routingKey}".`;

export function isFanout(tool: AsyncToolDef, settings: CelerySettings): boolean {
  const { exchange, queue } = routeFor(tool, settings);
  const type =
    routeOptionsOf(tool.task, settings.task_routes).exchange_type ??
    (queue && queueBinding(queue, settings).exchange_type);
  return exchange !== '' && type === 'fanout';
}

function isBound({ exchange, routing_key: key }: JsonObject, route: Route): boolean {
  if (!isObject(exchange) || exchange.name !== route.exchange) return false;
  if (exchange.type !== 'topic') return exchange.type !== 'direct' || key === route.routingKey;
  const words = (typeof key === 'string' ? key : '').split('.').map((word) => {
    if (word === '#') return '(\\.[^.]*)*';
    return word === '*' ? '\\.[^.]*' : `\\.${word.replace(/\W/g, '\\$&')}`;
  });
  return new RegExp(`^${words.join('')}$`).test(`.${route.routingKey}`);
}

/** Whether a route leads to a queue, as a worker describes that queue in its reply to `active_queues`. */
export function receives(queue: JsonObject, route: Route): boolean {
  return route.exchange
    ? [queue, queue.bindings].flat().some((it) => isObject(it) && isBound(it, route))
    : queue.name === route.routingKey;
}
