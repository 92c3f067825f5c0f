import type { AsyncToolDef } from '../jobs/tool.js';
import type { CelerySettings } from './settings.js';

/** Where a message goes. With no exchange, the routing key is the queue's name. Stored in the ledger. */
export type Route = { exchange: string; routingKey: string; priority?: number };

export function routeFor(tool: AsyncToolDef, settings: CelerySettings): Route {
  const queue = tool.queue ?? settings.task_default_queue ?? 'celery';
  const { exchange = '', routingKey = queue, priority } = tool;
  return { exchange, routingKey: exchange ? routingKey : queue, priority };
}
