import type { ControlReplies, Broker } from '../celery/brokers/broker.js';
import { brokerFor } from '../celery/connect.js';
import { routeFor, type Route } from '../celery/messages/routing.js';
import type { CelerySettings } from '../celery/settings.js';
import { messageOf } from '../common/errors.js';
import { isObject } from '../common/json.js';
import { redact } from '../common/redact.js';
import { escapeInvisible } from '../common/visible.js';
import { stepTools } from '../jobs/tool.js';
import type { ToolRegistry } from '../tools/registry.js';
import type { QueueReport, QueueRow } from './api-types.js';

const REPORT_CACHE_MS = 5000;
const ACTIVE_QUEUES_TIMEOUT_MS = 1000;

type Findings = Omit<QueueReport, 'at'>;

const errorText = (error: unknown): string => escapeInvisible(redact(messageOf(error)));

function workersByQueue({ replies }: ControlReplies): Map<string, string[]> {
  const workers = new Map<string, string[]>();
  for (const [worker, queues] of replies)
    for (const queue of Array.isArray(queues) ? queues : [])
      if (isObject(queue) && typeof queue.name === 'string')
        workers.set(queue.name, [...(workers.get(queue.name) ?? []), escapeInvisible(worker)].sort());
  return workers;
}

async function measure(broker: Broker, route: Route): Promise<QueueRow> {
  const name = route.queue ?? `${route.exchange} → ${route.routingKey}`;
  try {
    const view = await broker.queueStats(route);
    if (view) return { name: view.name, depth: view.length };
    return {
      name,
      note: route.queue ? 'The broker has no such queue.' : 'The queue behind this route is not known.',
    };
  } catch (error) {
    return { name, note: errorText(error) };
  }
}

/**
 * Reports the tools' and the workers' queues. It inspects only when a page asks, and all pages share a cached
 * report.
 */
export class QueueMonitor {
  /** A separate connection, so that the console's broadcasts never delay a job. */
  private broker: Broker | undefined;
  private latest: { report: Promise<QueueReport>; staleAt: number } | undefined;

  /** `settings` are absent with a backend that is not Celery. */
  constructor(
    private readonly settings: CelerySettings | undefined,
    private readonly registry: ToolRegistry,
  ) {}

  report(): Promise<QueueReport> {
    if (this.latest && Date.now() < this.latest.staleAt) return this.latest.report;
    const report = this.inspect()
      .catch((error: unknown): Findings => ({ queues: [], note: errorText(error) }))
      .then((findings) => {
        this.latest = { report, staleAt: Date.now() + REPORT_CACHE_MS };
        return { ...findings, at: new Date().toISOString() };
      });
    this.latest = { report, staleAt: Infinity };
    return report;
  }

  async close(): Promise<void> {
    await this.broker?.close();
  }

  private async inspect(): Promise<Findings> {
    const { settings } = this;
    if (!settings) return { queues: [], note: "This server's backend does not report its queues." };
    this.broker ??= brokerFor(settings);
    const { broker } = this;
    const until = ({ replies, listeners = Infinity }: ControlReplies): boolean => replies.length >= listeners;
    const reply = await broker.control
      ?.broadcast('active_queues', {}, { timeoutMs: ACTIVE_QUEUES_TIMEOUT_MS, until })
      .catch(errorText);
    const workers = typeof reply === 'object' ? workersByQueue(reply) : undefined;

    const routes = [
      ...this.registry.list().flatMap((tool) => stepTools(tool).map((step) => routeFor(step, settings))),
      ...[...(workers?.keys() ?? [])].map((queue) => ({ exchange: '', routingKey: queue, queue })),
    ];
    const distinct = new Map(
      routes.map((it) => [JSON.stringify([it.exchange, it.routingKey, it.queue]), it]),
    );
    const rows = await Promise.all([...distinct.values()].map((route) => measure(broker, route)));
    const queues = [...new Map(rows.map((row) => [row.name, row])).values()]
      .map((row) => ({
        ...row,
        name: escapeInvisible(row.name),
        workers: workers && (workers.get(row.name) ?? []),
      }))
      .sort((a, b) => a.name.localeCompare(b.name));
    const cause = typeof reply === 'string' ? reply : 'This broker has no remote control.';
    return { queues, note: workers ? undefined : `The workers cannot be inspected. ${cause}` };
  }
}
