import type { Clock } from '../../src/common/clock.js';
import { BackendError } from '../../src/common/errors.js';
import type { Ledger } from '../../src/jobs/ledger/ledger.js';
import type { World } from './world.js';

export type Server = 'ledger' | 'broker' | 'results';
/** `down` refuses each request. `lossy` loses requests and replies, so the caller cannot know what was applied. */
export type Outage = 'down' | 'lossy' | 'slow';

export const REQUEST_TIMEOUT_MS = 2000;

/** One run of a replica: its timers and its connections. After a crash no timer fires and no reply arrives. */
export class Process implements Clock {
  alive = true;
  /** The process crashes at this many requests from now. */
  requestsUntilCrash = Infinity;

  constructor(
    private readonly world: World,
    private readonly outages: Map<Server, Outage>,
    private readonly onCrash: () => void,
  ) {}

  now(): number {
    return this.world.clock.now();
  }

  setTimeout(callback: () => void, ms: number): () => void {
    return this.world.clock.setTimeout(() => this.alive && callback(), ms);
  }

  /** The server runs `operation` either as the request leaves or as the reply arrives, so replies can be stale. */
  request<T>(server: Server, operation: () => T | Promise<T>): Promise<T> {
    const { random } = this.world;
    const outage = this.outages.get(server);
    return new Promise((resolve, reject) => {
      if (!this.alive) return;
      const latency = outage === 'slow' ? random.between(50, REQUEST_TIMEOUT_MS) : random.between(1, 10);
      const applied = outage !== 'down' && random.chance(0.5);
      const reply = applied ? operation() : undefined;
      if (--this.requestsUntilCrash === 0) {
        this.alive = false;
        this.onCrash();
      } else if (outage === 'down') {
        this.setTimeout(() => reject(new BackendError(`The ${server} is down.`)), latency);
      } else if (outage === 'lossy' && random.chance(0.5)) {
        const error = new BackendError(`The ${server} did not answer.`, { uncertain: true });
        this.setTimeout(() => reject(error), random.between(1, REQUEST_TIMEOUT_MS));
      } else {
        this.setTimeout(() => resolve(applied ? (reply as T) : operation()), latency);
      }
    });
  }

  /** The shared ledger, as this process reaches it. */
  connect(ledger: Required<Omit<Ledger, 'risk'>>): Ledger {
    const remote =
      <Args extends unknown[], T>(method: (...args: Args) => Promise<T>) =>
      (...args: Args): Promise<T> =>
        this.request('ledger', () => method.apply(ledger, args));
    return {
      shared: true,
      create: remote(ledger.create),
      get: remote(ledger.get),
      replace: remote(ledger.replace),
      delete: remote(ledger.delete),
      list: remote(ledger.list),
      leaseDue: remote(ledger.leaseDue),
      nextDue: remote(ledger.nextDue),
      reschedule: remote(ledger.reschedule),
      push: remote(ledger.push),
      peek: remote(ledger.peek),
      pop: remote(ledger.pop),
      id: remote(ledger.id),
      close: remote(ledger.close),
    };
  }
}
