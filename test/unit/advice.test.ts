// Whatever `doctor`, `init` or a reply tells a user to put in the manifest must give a manifest that loads. Each kind
// of tool meets each result backend and each fault, and the edits are parsed out of the advice itself. The last test
// searches the source for advice that none of this produced.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { CeleryBackend } from '../../src/celery/backend.js';
import { readState } from '../../src/celery/results/state/index.js';
import { BASE_METHODS } from '../../src/celery/task-bases.js';
import type { WorkerReport } from '../../src/celery/workers/reports.js';
import { messageOf } from '../../src/common/errors.js';
import type { JsonObject } from '../../src/common/json.js';
import { compareWithWorkers } from '../../src/doctor/index.js';
import { withBases } from '../../src/init/advice/bases.js';
import { withFollowAdvice } from '../../src/init/advice/follow.js';
import { withTracking } from '../../src/init/advice/tracking.js';
import { writeManifest } from '../../src/init/write.js';
import { newToken } from '../../src/jobs/start.js';
import { newJob } from '../../src/jobs/state/create.js';
import { applyObservations, openTaskIds } from '../../src/jobs/state/observe.js';
import { stepTools } from '../../src/jobs/tool.js';
import { TOOL_KEYS } from '../../src/manifest/types.js';
import { loadManifest } from '../../src/server/options.js';
import { statusLine } from '../../src/tools/replies/render.js';
import { root, tempDir } from '../support/index.js';

type Manifest = Record<string, any>;
type Loaded = ReturnType<typeof loadManifest>;

const BACKENDS = ['redis://localhost/1', 'db+sqlite:////results.db', 'rpc://', undefined];
const [a, b] = [{ task: 'a' }, { task: 'b' }];
const typed = { input_schema: { type: 'object', properties: { day: {} } }, python_types: { day: 'date' } };
const KINDS: Record<string, object> = {
  plain: { ...a, ...typed },
  terminating: { ...a, terminate: true },
  abortable: { ...a, abortable: true },
  unacknowledged: { ...a, acks_late: true, acks_on_timeout: false },
  follow: { ...a, follow: true },
  callback: { ...a, callback: 'result' },
  'callback only': { ...a, callback: 'result', ignore_result: true },
  chain: { workflow: { chain: [a, b] }, ...typed },
  chord: { workflow: { chain: [{ group: [a, a] }, b] } },
  'chain with callback': { workflow: { chain: [a, b] }, callback: 'status' },
};
const ODD_TASK = {
  ...Object.fromEntries(Object.values(BASE_METHODS).map((method) => [method, 'method'])),
  ignore_result: 'True',
  acks_late: 'True',
  acks_on_failure_or_timeout: 'False',
};

function workerWith(
  tasks: Record<string, Record<string, string>>,
  version?: number,
  conf: JsonObject = {},
): WorkerReport {
  const stats = { pool: { implementation: 'solo' } };
  const report = {
    name: 'w',
    shared: false,
    complete: true,
    queues: [{ name: 'celery' }],
    conf,
    stats,
    version,
  };
  return { ...report, tasks: new Map(Object.entries(tasks)) };
}

const WORKERS = [
  ...[50_200, 50_603, undefined].map((version) => workerWith({ a: ODD_TASK, b: ODD_TASK }, version)),
  workerWith({ a: { backend: 'DisabledBackend object at 0' } }, 50_700, { result_serializer: 'yaml' }),
];

const KEY = `(?:${TOOL_KEYS.filter((key) => key !== 'workflow').join('|')})`;
const VALUE = '(?:true|false|status|result)';
/** "Set tools.NAME.KEY to VALUE", "remove tools.NAME.KEY" and "add KEY: VALUE", with any other verb in the list. */
const BY_PATH = new RegExp(
  `\\b(set|remove) (tools\\.[\\w.\${}(), ]*?\\.${KEY})\\b((?:\\.[\\w\${}]+)?)(?: to (${VALUE}))?`,
  'gi',
);
const BY_KEY = new RegExp(`\\b(?:set|add|use|consider) (${KEY})(?::| to) (${VALUE})\\b`, 'gi');
const SAMPLES: Record<string, unknown> = { deduplicate: 60 };

const parsed = (text: string): unknown => (/true|false/.test(text) ? text === 'true' : text);
const applied = new Set<string>();
let file: string;
beforeAll(() => void (file = join(tempDir(), 'tasks.json')));

function load(manifest: Manifest): Loaded | string {
  writeFileSync(file, JSON.stringify(manifest));
  try {
    return loadManifest(file, {});
  } catch (error) {
    return messageOf(error);
  }
}

function withAdvice(manifest: Manifest, advice: string): Manifest {
  const edited = JSON.parse(JSON.stringify(manifest));
  for (const [, verb, path, member, value] of advice.matchAll(BY_PATH)) {
    const keys = (path! + member!).split('.');
    const parent = keys.slice(0, -1).reduce((it, key) => (it[key] ??= {}), edited);
    const key = keys.at(-1)!;
    if (/set/i.test(verb!)) parent[key] = value ? parsed(value) : (SAMPLES[key] ?? 'text');
    else if (key in parent) delete parent[key];
    else throw new Error(`There is nothing to remove: ${advice}`);
    applied.add(path!.split('.').at(-1)!);
  }
  for (const [, key, value] of advice.matchAll(BY_KEY)) {
    (key === 'callback' ? edited : edited.tools.a)[key!] = parsed(value!);
    applied.add(key!);
  }
  if (advice.includes('remove result_backend')) delete edited.celery.result_backend;
  return edited;
}

function expectToLoad(manifest: Manifest, advice: string[]): void {
  const refusals = [...new Set(advice)].flatMap((text) => {
    const result = load(withAdvice(manifest, text));
    return typeof result === 'string' ? `${text}\n${result}` : [];
  });
  expect(refusals).toEqual([]);
}

function findings({ options, tools }: Loaded, worker: WorkerReport) {
  const settings = options.celery!;
  const backend = new CeleryBackend(settings);
  const deployment = {
    settings,
    tools: tools.flatMap(stepTools),
    declared: tools,
    workers: [worker],
    partial: false,
  };
  return compareWithWorkers(
    { ...deployment, usesResultBackend: (tool) => !tool.callback && backend.stores(tool) },
    { prefixes: [], ours: true },
  );
}

/** The replies to a job whose tasks all return an `AsyncResult`, or all return what cannot be stored. */
function replies({ options, tools: [tool] }: Loaded): string[] {
  const call = { token: newToken(tool!), tool: tool!, args: [], kwargs: {} };
  const job = newJob(call, new CeleryBackend(options.celery!).plan(call), { owner: 'o' }, 60, 0);
  const unserializable = {
    status: 'FAILURE',
    result: { exc_type: 'EncodeError', exc_module: 'kombu.exceptions', exc_message: ['no'] },
    traceback: '  File "base.py", line 1, in mark_as_done\n',
  };
  const handle = { status: 'SUCCESS', result: [['0b0e7c1e-8a55-4c57-9d0a-3f1f4c5d6e7f', null], null] };
  return [unserializable, handle].map((meta) =>
    statusLine(
      applyObservations(
        job,
        openTaskIds(job).map((id) => [id, { stored: readState(id, meta) }]),
        1,
      ),
    ),
  );
}

const celeryWith = (backend?: string) => ({
  broker_url: 'redis://localhost/0',
  ...(backend && { result_backend: backend }),
});
const manifestOf = (kind: string, backend?: string) => ({
  celery: celeryWith(backend),
  tools: { a: KINDS[kind] },
});

test.each(Object.keys(KINDS))('the advice of doctor and of replies suits a tool of the kind "%s"', (kind) => {
  const cases = BACKENDS.flatMap((backend) => {
    const manifest = manifestOf(kind, backend);
    const loaded = load(manifest);
    return typeof loaded === 'string' ? [] : { manifest, loaded };
  });
  expect(cases).not.toEqual([]);
  for (const { manifest, loaded } of cases) {
    const fixes = WORKERS.flatMap((worker) => findings(loaded, worker)).flatMap(({ fix }) => fix ?? []);
    expectToLoad(manifest, [...fixes, ...replies(loaded)]);
  }
});

test.each([...BACKENDS, 'mongodb://localhost'])(
  'the comments of init suit the result backend %s',
  (backend) => {
    for (const options of [{}, { ignore_result: true }] as JsonObject[]) {
      const attributes = Object.values(BASE_METHODS);
      const task = {
        ...a,
        input_schema: { type: 'object' },
        options,
        attributes,
        returns_async_result: true,
      };
      const draft = withFollowAdvice(
        withBases(withTracking({ celery: celeryWith(backend), tasks: [task], skipped: [] })),
      );
      expectToLoad(JSON.parse(writeManifest(draft, 'json').text), [
        ...draft.notes!,
        ...draft.tasks[0]!.notes!,
      ]);
    }
  },
);

describe('before Celery 5.6.3, a task that ignores its result', () => {
  const [redis, sql] = BACKENDS;
  test.each([
    ['chain', redis, 'a', undefined],
    ['chain', redis, 'b', /outcome_unknown\. Set tools.a.callback to result/],
    ['chord', redis, 'a', undefined],
    ['chord', sql, 'a', /would never start\. Take ignore_result=True off/],
    ['follow', redis, 'a', /outcome_unknown\. Take ignore_result=True off/],
    ['chain with callback', redis, 'b', undefined],
  ])('in a %s on %s, as the task %s', (kind, backend, task, expected) => {
    const worker = workerWith({ a: {}, b: {}, [task]: { ignore_result: 'True' } }, 50_500);
    const [first] = findings(load(manifestOf(kind, backend)) as Loaded, worker).filter(
      ({ level }) => level === 'error',
    );
    expect(first && `${first.message} ${first.fix}`).toEqual(expected && expect.stringMatching(expected));
  });
});

/** Advice that the cases above do not produce. Every kind of tool, and every step, takes these keys with any value. */
const ALWAYS_ALLOWED = ['approval', 'queue'];

test('no advice in the source names a key that the cases above did not apply', () => {
  const sources = readdirSync(join(root, 'src'), { recursive: true, encoding: 'utf8' }).filter((it) =>
    it.endsWith('.ts'),
  );
  const advised = sources.flatMap((path) => {
    const text = readFileSync(join(root, 'src', path), 'utf8');
    const byPath = [...text.matchAll(BY_PATH)].map((match) => match[2]!.split('.').at(-1)!);
    return [...byPath, ...[...text.matchAll(BY_KEY)].map((match) => match[1]!)].map((key) => ({ path, key }));
  });
  expect(advised.length).toBeGreaterThan(15);
  expect(advised.filter(({ key }) => !applied.has(key) && !ALWAYS_ALLOWED.includes(key))).toEqual([]);
});
