import { setTimeout as sleep } from 'node:timers/promises';
import { ignoreForbidden } from '../../common/errors.js';
import type { Json } from '../../common/json.js';
import { withTimeout } from '../../common/time.js';
import type { ControlReplies, Broker } from '../brokers/broker.js';

const ANSWER_MS = 500;
/** A refusal can cost a worker its next answer too, and it then takes a moment to listen again. */
const ROLLS_MS = [300, 700, 1500];
const PINGS_MS = [300, 700, 700];
/** A probe stays open for longer than all the questions that follow it can take. */
const PROBE_MS = 45_000;
/** A worker's answers can go by different connections, so one may overtake another. */
const OVERTAKING_MS = 100;

/** Pings that are answered in the way of a callback. Their answers count until `close`, however late. */
class Probes {
  readonly passed = new Set<string>();
  private readonly stop = new AbortController();
  private readonly open: Promise<unknown>[] = [];

  constructor(
    private readonly broker: Broker,
    private readonly queue: string,
    private readonly onPass?: () => void,
  ) {}

  /** Resolves once it has been sent. `over` does when no more answers can come. */
  async send(destination?: string[]): Promise<{ over: Promise<true> }> {
    let onSent = (): void => {};
    const sent = new Promise<void>((resolve) => (onSent = resolve));
    const hear = (answers?: ControlReplies): false => {
      for (const name of answers?.byWorker.keys() ?? []) this.passed.add(name);
      if (this.passed.size > 0) this.onPass?.();
      onSent();
      return false;
    };
    const options = { timeoutMs: PROBE_MS, beside: this.queue, signal: this.stop.signal, destination };
    const over: Promise<true> = this.broker
      .ask('ping', {}, { ...options, until: hear })
      .catch(ignoreForbidden)
      .then((answers) => hear(answers) || true);
    this.open.push(over);
    await Promise.race([sent, over]);
    return { over };
  }

  async close(): Promise<void> {
    this.stop.abort();
    await Promise.all(this.open);
  }
}

/** The workers that answered an ordinary ping which they got after a probe. */
async function answering(broker: Broker, probes: Probes): Promise<Map<string, Json>> {
  const { over } = await probes.send();
  const suspects = new Map<string, Json>();
  const left = (): string[] => [...suspects.keys()].filter((name) => !probes.passed.has(name));
  for (const [round, timeoutMs] of ROLLS_MS.entries()) {
    if (left().length > 0 || (await withTimeout(round === 0 ? ANSWER_MS : 0, over))) break;
    const { replies } = await broker.ask('active_queues', {}, { timeoutMs, except: [...probes.passed] });
    for (const [name, queues] of replies) suspects.set(name, queues);
  }
  const answered = new Map<string, Json>();
  if (left().length === 0) return answered;

  // One that has only just started did not get the first.
  await probes.send(left());
  for (const timeoutMs of PINGS_MS) {
    const destination = left().filter((name) => !answered.has(name));
    if (destination.length === 0) break;
    const enough = ({ byWorker }: ControlReplies): boolean => destination.every((name) => byWorker.has(name));
    const { byWorker } = await broker.ask('ping', {}, { timeoutMs, destination, until: enough });
    for (const [name, queues] of suspects) if (byWorker.has(name)) answered.set(name, queues);
  }
  await sleep(OVERTAKING_MS);
  return answered;
}

/**
 * The workers that cannot send to `queue`, each with the queues that it consumes. They are asked to answer by that
 * way, which shows what the broker lets them do without any task being sent. Silence shows nothing, since a busy worker
 * is silent too. But a worker takes questions in order, so one that answers a later question has tried to answer this.
 */
export async function findDeniedWorkers(
  broker: Broker,
  queue: string,
  onPass?: () => void,
): Promise<Map<string, Json>> {
  const probes = new Probes(broker, queue, onPass);
  let answered: Map<string, Json>;
  try {
    answered = await answering(broker, probes);
  } finally {
    await probes.close();
  }
  return new Map([...answered].filter(([name]) => !probes.passed.has(name)));
}

export function deniedWorkersProblem(workers: string[], queue: string): [problem: string, fix: string] {
  return [
    `The broker does not let ${workers.join(', ')} send to the queue "${queue}", so a job with a callback would do its work there and then fail.`,
    'Let their user write to it (on RabbitMQ, to amq.default), set celery.callback_queue to a new name that they may write to and that no worker consumes, or remove callback.',
  ];
}
