import type { Outage, Server } from './process.js';
import type { World } from './world.js';

/** Begins a fault, and returns the function that ends it. */
type Fault = (world: World) => () => void;

/** One replica or both lose some of their servers. */
const outage =
  (kind: Outage): Fault =>
  ({ random, replicas }) => {
    const affected = random.chance(0.5) ? replicas : [random.pick(replicas)];
    const servers = random.pick<Server[]>([
      ['ledger'],
      ['broker'],
      ['results'],
      ['ledger', 'broker', 'results'],
    ]);
    for (const { outages } of affected) for (const server of servers) outages.set(server, kind);
    return () => {
      for (const { outages } of affected) for (const server of servers) outages.delete(server);
    };
  };

const workerFault =
  (state: 'down' | 'silent'): Fault =>
  ({ random, celery }) => {
    const worker = random.pick(celery.workers);
    if (state === 'down') celery.crash(worker);
    else worker.state = state;
    return () => {
      worker.state = 'up';
      celery.consume();
    };
  };

const FAULTS: Record<string, Fault> = {
  'server down': outage('down'),
  'lossy connection': outage('lossy'),
  'slow connection': outage('slow'),
  'worker crash': workerFault('down'),
  'silent worker': workerFault('silent'),
  'lost results': ({ celery }) => {
    celery.losesResults = true;
    return () => (celery.losesResults = false);
  },
};

/** Faults begin at random times within `windowMs`, and may overlap. Some worlds have none. */
export function scheduleFaults(world: World, windowMs: number): void {
  const { random, clock } = world;
  for (let left = random.between(0, 6); left > 0; left--) {
    const [name, begin] = random.pick(Object.entries(FAULTS));
    const durationMs = random.between(100, name === 'silent worker' ? 20_000 : 8000);
    clock.setTimeout(
      () => {
        world.noteFault(name, durationMs);
        clock.setTimeout(begin(world), durationMs);
      },
      random.between(0, windowMs),
    );
  }
  // Counting requests puts a crash at any await of the bridge, such as between a ledger write and the publish.
  for (let left = random.between(0, 3); left > 0; left--) {
    const arm = (): number =>
      (random.pick(world.replicas).process.requestsUntilCrash = random.between(1, 50));
    clock.setTimeout(arm, random.between(0, windowMs));
  }
}
