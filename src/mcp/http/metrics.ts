import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { JobEvents } from '../../jobs/store.js';

const SECONDS = [0.01, 0.1, 0.5, 1, 5, 15, 60, 300, 1800, 7200];

/** No label names a caller or a job, so the number of series stays small and the page needs no authentication. */
export function createMetrics(
  events: JobEvents,
  gauges: Record<'held_calls' | 'subscriptions', () => number>,
) {
  const registry = new Registry();
  const named = (name: string, help: string) => ({ name: `mcp_celery_${name}`, help, registers: [registry] });
  collectDefaultMetrics({ register: registry });

  const byToolAndOutcome = (name: string, help: string) =>
    new Counter({ ...named(name, help), labelNames: ['tool', 'outcome'] });
  const actions = {
    start: byToolAndOutcome('starts_total', 'Requests to start a job.'),
    cancel: byToolAndOutcome('cancels_total', 'Requests to cancel a job.'),
    decide: byToolAndOutcome('decisions_total', 'Requests that an operator granted or denied.'),
    late: byToolAndOutcome('late_outcomes_total', 'Outcomes that arrived after a different final status.'),
  };
  events.on('action', ({ action, tool, outcome }) => actions[action].inc({ tool, outcome }));

  const durations = new Histogram({
    ...named('job_duration_seconds', 'From start to end, for jobs whose end this replica recorded.'),
    labelNames: ['tool', 'status'],
    buckets: SECONDS,
  });
  events.on('ended', ({ tool, status, createdAt, endedAt = createdAt }) =>
    durations.observe({ tool, status }, (endedAt - createdAt) / 1000),
  );

  for (const [name, read] of Object.entries(gauges)) {
    const gauge: Gauge = new Gauge({
      ...named(name, 'Open on this replica.'),
      collect: () => gauge.set(read()),
    });
  }
  const requests = new Counter({
    ...named('http_requests_total', 'Requests to /mcp.'),
    labelNames: ['status'],
  });
  return { registry, countRequest: (status: number) => requests.inc({ status }) };
}
