// Never run, only type-checked. It uses what 0.2.0 added; ../program.ts uses the rest, which 0.2.0 kept.
// Members are set in object literals, where one that the type has lost is an error.
import {
  AsyncToolServer,
  BackendError,
  CeleryBackend,
  formatResponse,
  McpCeleryError,
  TaskNotFound,
  TaskNotReady,
  ToolRegistry,
  type AsyncToolDef,
  type GeneratedTool,
  type Reply,
  type ServerOptions,
  type TaskBackend,
  type TaskInfo,
} from '../../../src/index.js';

declare function use<T>(...values: T[]): void;
type Maybe<T> = T | undefined;

// These types have no exported name, so a program reaches them through the types that do.
type Method<Name extends keyof TaskBackend> = NonNullable<TaskBackend[Name]>;
type TaskCall = Parameters<Method<'dispatch'>>[0];
type Plan = ReturnType<Method<'plan'>>;
type Workflow = NonNullable<Plan['flow']>;
type CancelOptions = Parameters<Method<'cancel'>>[1];
type Search = Parameters<NonNullable<CancelOptions['seen']>>[0];
type Host = Parameters<Method<'open'>>[0];
type TaskState = Parameters<Host['deliver']>[0];
type CallContext = Parameters<GeneratedTool['handler']>[1];
type Jobs = CallContext['jobs'];
type Job = Awaited<ReturnType<Jobs['get']>>;
type Started = Awaited<ReturnType<Jobs['start']>>;
type Progress = Parameters<NonNullable<CallContext['progress']>>[0];

const celery: NonNullable<ServerOptions['celery']> = {
  broker_url: 'sqs://',
  broker_write_url: ['amqp://a.invalid', 'amqp://b.invalid'],
  broker_transport_options: {
    consumer_timeout: 1,
    region: 'r',
    queue_name_prefix: 'p',
    is_secure: true,
    predefined_queues: {
      q: { url: 'u', region: 'r', access_key_id: 'i', secret_access_key: 's', session_token: 't', other: 1 },
      plain: { url: 'u', region: null, access_key_id: null, secret_access_key: null, session_token: null },
    },
    sts_role_arn: 'a',
    sts_token_timeout: 1,
    sqs_base64_encoding: true,
    'sqs-creation-attributes': { text: 't', number: 1, flag: true },
    queue_tags: { team: 't' },
  },
  callback_queue: 'q',
  worker_send_task_events: true,
  event_exchange: 'e',
  json_serializers: { own: { content_type: 'application/x-own', markers: ['__type__'] } },
};
use<typeof celery>(
  { broker_write_url: 'u', json_serializers: { own: { content_type: 't' } } },
  {
    broker_write_url: null,
    broker_transport_options: {
      region: null,
      queue_name_prefix: null,
      is_secure: null,
      predefined_queues: null,
      sts_role_arn: null,
      'sqs-creation-attributes': null,
      queue_tags: null,
    },
  },
);

const workflow: NonNullable<AsyncToolDef['workflow']> = {
  chain: [
    { group: [{ task: 'a' }, { task: 'b', each: { $arg: 'sizes' } }] },
    {
      task: 'c',
      args: [1, { $arg: 'url' }],
      kwargs: { a: null },
      immutable: true,
      headers: { tenant: 't' },
      queue: 'q',
      exchange: 'e',
      routing_key: 'k',
      priority: 1,
      time_limit: 2,
      soft_time_limit: 1,
    },
  ],
};
const definition: AsyncToolDef = {
  task: 'reports.generate',
  name: 'report',
  workflow,
  follow: true,
  approval: { expires: 1 },
  headers: { tenant: { $caller: 'name' } },
  abortable: true,
  lostAfter: 1,
  callback: 'status',
};
use<AsyncToolDef['approval']>(true, false, {});
use<AsyncToolDef['callback']>('result', false);

const error: TaskInfo['error'] = { code: 'outcome_unknown', message: 'm', step: 'media.encode' };
const late: Reply['late'] = { status: 'COMPLETED', result: 1, error };
use<BackendError['code']>('outcome_unknown');
use<string>(new McpCeleryError('m').name, new TaskNotFound('t').name, new TaskNotReady('t', 'PENDING').name);
use<Reply['approval']>('waiting', 'granted', 'denied', 'expired');
formatResponse({ approval: 'waiting', late, error });

const flow: Workflow = {
  shape: { chain: [{ group: [{ task: 'a', route: { queue: 'q' }, count: 2 }] }, { hidden: true }, {}] },
  ids: ['id'],
  marks: 'dr.',
  live: { 1: { progress: 1, metadata: {}, message: 'm', retryMs: 1 } },
  results: { 0: null },
  ending: { message: 'm', error, resultless: true },
  memos: { 1: 'm' },
};
const state: TaskState = {
  token: 't',
  status: 'COMPLETED',
  revoked: 'heard',
  aborted: true,
  retryMs: 1,
  firm: false,
  early: true,
  resultless: true,
  worker: 'w',
  handle: { started: flow, doubt: 'd' },
  sending: true,
  rank: 1,
  task: 't',
};
use<TaskState>({ token: 't', status: 'PENDING', revoked: 'unclear', handle: {} });

const search: Search = {
  place: { at: 'queue', queue: 'q', length: 1, consumers: 'nobody' },
  blind: [
    { in: 'queue', queue: 'q', length: 1, consumers: 'unheard' },
    { in: 'backlog', queue: 'q', length: 1 },
    { in: 'unacknowledged' },
    { in: 'unknown queue' },
    { in: 'silent worker' },
    { in: 'no control' },
    { in: 'no channel' },
    { in: 'rate limit' },
    { in: 'retry' },
  ],
  holder: 'answers',
};
use<Search>({}, { holder: 'gone' });
use<Search['place']>(
  { at: 'running', worker: 'w' },
  { at: 'waiting' },
  { at: 'scheduled' },
  { at: 'unacknowledged' },
  { at: 'replaced' },
  { at: 'elsewhere', message: 'm' },
);

type Evidence = Awaited<ReturnType<Method<'look'>>> extends Map<string, infer Value> ? Value : never;
const evidence: Evidence = { stored: state, search };
use<Evidence>({});

const backend: TaskBackend = {
  resends: true,
  fragile: true,
  async dispatch({ headers, bound, once }) {
    use<Maybe<Record<string, unknown>>>(headers, bound);
    use<Maybe<true>>(once);
  },
  status: async () => [],
  result: async () => null,
  async cancel(job, options) {
    use<Maybe<number>>(job.startsAt);
    use<Maybe<boolean>>(options.abort?.asked);
    use<Maybe<Promise<unknown>>>(options.abort?.record(true), options.seen?.(search));
    return { outcome: 'requested' };
  },
  async look(jobs) {
    for (const { token, status, route, tracked, startsAt, thorough, holder } of jobs) {
      use<Maybe<string>>(token, status, holder?.worker);
      use<Maybe<number>>(startsAt, holder?.at);
      use<Maybe<boolean>>(tracked, thorough);
      use<unknown>(route?.queue);
    }
    return new Map([['t', evidence]]);
  },
  plan: () => ({}),
  open: (host) => use<Promise<void>>(host.deliver(state)),
};
use<Plan>({ route: {}, flow, weight: 2, uncancellable: 'why' });

const onCelery = new CeleryBackend(celery);
const call: TaskCall = {
  token: 't',
  tool: definition,
  args: [],
  kwargs: {},
  headers: { a: 1 },
  bound: { a: 1 },
  once: true,
};
use<boolean>(onCelery.fragile, onCelery.resends, onCelery.stores(definition));
use<Plan>(onCelery.plan(call));
use<Map<string, Evidence>>(
  await onCelery.look([
    { token: 't', status: 'PENDING' },
    { token: 't', status: 'RUNNING', startsAt: 1, thorough: true, holder: { worker: 'w', at: 1 } },
  ]),
);
await onCelery.cancel(
  { token: 't', status: 'RUNNING', route: {}, tracked: false, startsAt: 1 },
  { terminate: false, memo: 'm', abort: { asked: false, record: async () => {} }, seen: async () => {} },
);

type Approval = NonNullable<Job['approval']>;
const request: Approval['request'] = {
  arguments: { a: 1 },
  claims: { tenant: 't' },
  tasks: ['t'],
  fixed: ['f'],
  digest: 'd',
  trace: { traceparent: 'p', tracestate: 's' },
};
use<Approval['state']>('waiting', 'granted', 'denied', 'expired', 'withdrawn');
use<Job['cancelMode']>('none', 'revoke', 'terminate', 'abort');
use<NonNullable<Job['trail']>['sign']>(
  'sent',
  'reported',
  'running',
  'waiting',
  'scheduled',
  'queue',
  'unacknowledged',
  'replaced',
  'elsewhere',
);
use<Partial<Job>>({
  flow,
  weight: 1,
  uncancellable: 'why',
  follows: true,
  givenIds: ['id'],
  stragglers: true,
  cancel: { at: 1, outcome: 'requested', first: true, aborted: true },
  uncapped: true,
  approval: {
    state: 'granted',
    expiresAt: 1,
    request,
    decision: { by: 'ann', at: 1, reason: 'r', unlogged: true },
    resentAt: 1,
    sentAt: 1,
  },
  started: { at: 1, worker: 'w' },
  lostAfterMs: 1,
  timeLimitMs: 1,
  retryMs: 1,
  revoked: 'heard',
  trail: {
    sign: 'sent',
    signAt: 1,
    worker: 'w',
    since: 1,
    lookedAt: 1,
    spent: 1,
    missed: true,
    deadline: 1,
    says: 's',
  },
  foretold: { ...state, endedAt: 1 },
  resultless: true,
  lateUntil: 1,
  aliveAt: 1,
  wasRunning: true,
  late,
});

function read(job: Job): void {
  const { approval, trail } = job;
  use<Maybe<number>>(job.weight, job.lostAfterMs, job.timeLimitMs, job.retryMs, job.lateUntil, job.aliveAt);
  use<Maybe<number>>(job.started?.at, job.foretold?.endedAt, approval?.expiresAt, approval?.decision?.at);
  use<Maybe<number>>(approval?.resentAt, approval?.sentAt);
  use<Maybe<number>>(trail?.signAt, trail?.since, trail?.lookedAt, trail?.spent, trail?.deadline);
  use<Maybe<string>>(job.uncancellable, job.revoked, job.started?.worker, job.flow?.marks, job.late?.status);
  use<Maybe<string>>(approval?.state, approval?.decision?.by, approval?.decision?.reason);
  use<Maybe<string>>(approval?.request?.digest, trail?.sign, trail?.worker, trail?.says, job.error?.step);
  use<Maybe<string[]>>(job.givenIds, job.flow?.ids, approval?.request?.tasks, approval?.request?.fixed);
  use<Maybe<true>>(job.follows, job.stragglers, job.uncapped, job.resultless, job.wasRunning);
  use<Maybe<true>>(job.cancel?.first, job.cancel?.aborted, approval?.decision?.unlogged, trail?.missed);
}

const tool: GeneratedTool = {
  name: 'run',
  async handler(kwargs, { jobs, caller: { name: owner }, limits, progress, call: open }) {
    const starting = jobs.start({
      tool: definition,
      args: [],
      kwargs,
      headers: { a: 1 },
      bound: { a: 1 },
      once: true,
      limits: { ...limits, rateLimit: '1/m', maxUnfinishedJobs: 1 },
      owner,
      held: request,
      key: 'k',
      token: 't',
    });
    const { job, stray } = await starting;
    use<Maybe<true>>(stray);
    use<Started>({ job, repeated: true, stray: true });
    read(job);

    if (open) {
      use<number>(open.arrivedAt, open.maxWait);
      use<boolean>(open.aborted);
      open.carries('k', 't', starting);
      const onAbort = () => {};
      open.addEventListener('abort', onAbort);
      open.removeEventListener('abort', onAbort);
    }
    use<Job>(
      await jobs.wait(job, 1, open),
      await jobs.wait(job, 1, { aborted: false, addEventListener() {}, removeEventListener() {} }),
      await jobs.cancel(job, { operator: 'ann' }),
      ...(await jobs.list(owner, 1, undefined, { tool: 'report', status: 'RUNNING' })).jobs,
    );
    use<Progress>(job, {
      status: 'RUNNING',
      aliveAt: 1,
      stragglers: true,
      approval: job.approval,
      error,
      cancel: job.cancel,
      tracked: false,
      sending: true,
      startsAt: 1,
      trail: job.trail,
      late,
    });
    progress?.(job);
    return { content: [] };
  },
};

use<string>(new ToolRegistry().instructions(30));

const options: ServerOptions = {
  backend,
  lostAfter: 1,
  callback: 'status',
  maxWait: 1,
  http: { operators: { ann: 't' } },
};
use<ServerOptions['callback']>('result', false);

const server = new AsyncToolServer(options)
  .registerAsyncTool({ name: 'publish', workflow })
  .registerAsyncTool({ name: 'publish', workflow, task: undefined, approval: true })
  .registerTool(tool);
use<Promise<void>>(server.run({ maxWait: 1 }));
use<Reply>(await server.call('n', {}, { timeout: 1 }));
