import { beforeAll, describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { jobsOf } from '../support/adaptive-jobs.js';
import { type RedisServer, runPython, startBridge, startRedis, startWorker } from '../support/index.js';
import { describeWith } from '../support/installed.js';
import { startRabbit } from '../support/rabbitmq.js';

type Step = { task: 'note'; kwargs: { tag: number }; immutable: boolean };
type Node = Step | { chain: Node[] } | { group: Node[] };

const step = (tag: number, immutable = false): Step => ({ task: 'note', kwargs: { tag }, immutable });
const steps = fc.tuple(fc.nat(99), fc.nat(4)).map(([tag, chance]) => step(tag, chance === 0));

/** Chains and groups take turns. Groups of none and of one are among the cases below. */
function chains(depth: number): fc.Arbitrary<Node> {
  const links = depth === 0 ? steps : fc.oneof(steps, groups(depth - 1));
  return fc.array(links, { minLength: 2, maxLength: 3 }).map((chain) => ({ chain }));
}
function groups(depth: number): fc.Arbitrary<Node> {
  const members = depth === 0 ? steps : fc.oneof(steps, chains(depth - 1));
  return fc.array(members, { minLength: 2, maxLength: 3 }).map((group) => ({ group }));
}

const EDGES: Node[] = [
  step(1),
  { group: [] },
  { group: [step(1)] },
  { chain: [{ group: [] }, step(2)] },
  { chain: [{ group: [step(1)] }, step(2)] },
  { chain: [step(1), { group: [step(2)] }, step(3)] },
  { chain: [step(1), { group: [] }, step(3)] },
  { group: [step(1), { group: [step(2), step(3)] }, { group: [] }] },
];
/** Python's client unwraps a last group of one, and skips an empty one. A tool's result is a list whatever its length. */
const OURS_ALONE: Node[] = [{ chain: [step(1), { group: [step(2)] }] }, { chain: [step(1), { group: [] }] }];
const seed = Number(process.env.ORACLE_SEED ?? 1);
const numRuns = Number(process.env.ORACLE_RUNS ?? 30);
const NODES = [
  ...EDGES,
  ...fc.sample(fc.oneof(chains(1), groups(1), chains(2), groups(2), chains(3)), { seed, numRuns }),
];

/** What the docs say that a workflow gives. */
function meaning(node: Node, previous: unknown[] = []): unknown {
  if ('chain' in node)
    return node.chain.reduce((value: unknown[], link) => [meaning(link, value)], previous)[0];
  if ('group' in node)
    return node.group.flatMap((it) => ('group' in it ? meaning(it, previous) : [meaning(it, previous)]));
  return node.immutable || previous.length === 0 ? node.kwargs.tag : [node.kwargs.tag, ...previous];
}

let redis: RedisServer;
beforeAll(async () => {
  redis = await startRedis();
});

async function compare(broker: string, backend: string) {
  const tools = Object.fromEntries(
    [...NODES, ...OURS_ALONE].map((workflow, index) => [`w${index}`, { workflow, wait: 0 }]),
  );
  const [bridge] = await Promise.all([
    startBridge({ celery: { broker_url: broker, result_backend: backend }, exposure: 'adaptive', tools }),
    startWorker({ app: 'canvases', broker, backend }),
  ]);
  const jobs = jobsOf(bridge);
  const tokens = await Promise.all(Object.keys(tools).map((name) => jobs.start(name)));
  // They share one worker, so each has its own wait, after those before it.
  const ours = [];
  for (const token of tokens) {
    ours.push(await jobs.ended(token));
    expect(ours.at(-1)).toEqual({ token, status: 'COMPLETED', result: expect.anything() });
  }
  const code = `import json, canvases; canvases.answer(json.loads(${JSON.stringify(JSON.stringify(NODES))}))`;
  const env = { CELERY_BROKER_URL: broker, CELERY_RESULT_BACKEND: backend };
  const pythons: object[] = JSON.parse(await runPython(code, { env }));
  const results = ours.map(({ result }) => ({ result }));
  expect(results).toEqual([...NODES, ...OURS_ALONE].map((node) => ({ result: meaning(node) })));
  expect(pythons).toEqual(results.slice(0, NODES.length));
}

describe('on Redis', () => {
  test(
    "generated workflows give what Python's client gives",
    () => compare(redis.url(0), redis.url(1)),
    300_000,
  );
});

describeWith(['rabbitmq'])('on RabbitMQ', () => {
  test(
    "generated workflows give what Python's client gives",
    async () => compare((await startRabbit()).url(), redis.url(2)),
    300_000,
  );
});
