import { CallError } from '../../src/common/errors.js';
import { sleep } from '../../src/common/time.js';
import { dedupeKey } from '../../src/jobs/dedupe.js';
import type { Job } from '../../src/jobs/job.js';
import type { Jobs } from '../../src/jobs/jobs.js';
import { PublishUnconfirmed } from '../../src/jobs/publish.js';
import type { StartRequest } from '../../src/jobs/start.js';
import type { JobRecord } from './history.js';
import type { Replica } from './replica.js';
import { LIMITS, TOOLS } from './tools.js';
import type { World } from './world.js';

/** An agent starts one job, and follows it through either replica. Operators decide on it, if it needs approval. */
export async function runAgent(world: World): Promise<void> {
  const { random, checks } = world;
  const tool = random.pick(TOOLS);
  const argument = random.between(0, tool.deduplicate ? 4 : 1e9);
  const call = { tool, argument, owner: random.pick(Object.keys(LIMITS)) };
  const replica = random.pick(world.replicas);
  const first = world.addJob(call);
  const giveUp = !tool.deduplicate && random.chance(0.1);
  const starting = start(world, replica, first);
  const job = giveUp ? await giveUpAndRepeat(world, replica, first, starting) : await starting;
  if (!job) return;

  const operators = tool.approval ? random.between(0, 3) : 0;
  for (let left = operators; left > 0; left--) decide(world, job).catch(checks.onError);
  if (random.chance(0.2)) cancel(world, job).catch(checks.onError);
  // Some jobs are never asked about, and must end all the same.
  for (let polls = random.between(0, 2); polls > 0 && !job.reported; polls--)
    await poll(world, job).catch(checks.onError);
}

function requestFor({ token, tool, owner, argument }: JobRecord): StartRequest {
  const request: StartRequest = { token, tool, owner, args: [argument], kwargs: {}, limits: LIMITS[owner]! };
  if (tool.approval) request.held = { arguments: { argument }, claims: {}, tasks: [], fixed: [], digest: '' };
  request.key = dedupeKey(request);
  return request;
}

/** The job whose token the agent got. For a repeated call, that is an earlier job. */
async function start(world: World, replica: Replica, job: JobRecord): Promise<JobRecord | undefined> {
  try {
    const started = await replica.call((jobs) => jobs.start(requestFor(job)));
    world.checks.onStarted(job, started);
    return world.job(started.job.token);
  } catch (error) {
    if (error instanceof PublishUnconfirmed) return world.job(error.token);
    if (error instanceof CallError) world.checks.onRefused(job);
    return world.checks.onError(error);
  }
}

/** The client times out during its start, and at once makes the same call again. */
async function giveUpAndRepeat(
  world: World,
  replica: Replica,
  first: JobRecord,
  starting: Promise<JobRecord | undefined>,
): Promise<JobRecord | undefined> {
  const since = world.clock.now();
  const undelivered = starting.then((job) => job && { token: job.token, unconfirmed: job.unconfirmed });
  replica
    .call((jobs) => jobs.keepUndelivered(requestFor(first).key!, undelivered))
    .catch(world.checks.onError);
  const repeated = await start(world, replica, world.addJob(first));
  world.checks.onRepeat(await starting, repeated, since);
  return repeated;
}

/** Reads the job on either replica, and hands it to `work` there. */
function withJob<T>(world: World, job: JobRecord, work: (jobs: Jobs, entry: Job) => Promise<T>): Promise<T> {
  return world.random.pick(world.replicas).call(async (jobs) => {
    const { reported } = job;
    const entry = await jobs.get(job.token, job.owner);
    world.checks.onReply(entry, reported);
    return work(jobs, entry);
  });
}

async function poll(world: World, job: JobRecord): Promise<void> {
  const { random, clock, checks } = world;
  await sleep(random.between(0, 500), clock);
  await withJob(world, job, async (jobs, before) => {
    const [seconds, since] = [random.pick([0, 2, 20]), clock.now()];
    const waited = await jobs.wait(before, seconds);
    checks.onWaitEnd(waited, since, seconds);
    const [entry] = await jobs.explain([waited]);
    checks.onReply(entry!);
    if (entry!.status === 'COMPLETED') checks.onResult(job, await jobs.result(entry!));
  });
}

async function cancel(world: World, job: JobRecord): Promise<void> {
  const { random, clock, checks } = world;
  await sleep(random.between(0, random.pick([20, 2000, 20_000])), clock);
  await withJob(world, job, async (jobs, entry) => {
    job.cancelRequested = true;
    checks.onReply(await jobs.cancel(entry));
  });
}

/** Operators arrive at the same few times, so that they race. */
async function decide(world: World, job: JobRecord): Promise<void> {
  const { random, clock, checks } = world;
  await sleep(random.pick([1000, 1000, 1010, 8000]), clock);
  await withJob(world, job, async (jobs, entry) => {
    const decision = { by: 'operator', at: clock.now(), unlogged: true } as const;
    checks.onDecided(await (random.chance(0.8) ? jobs.approve(entry, decision) : jobs.deny(entry, decision)));
  });
}
