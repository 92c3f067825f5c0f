import { listSuffix } from '../../celery/brokers/redis/queues.js';
import { backendRedis } from '../../celery/connect.js';
import { routeFor } from '../../celery/messages/routing.js';
import { RESULT_KEY_PREFIX, resultPrefixes } from '../../celery/results/redis.js';
import { brokerUrl, type TransportOptions } from '../../celery/settings.js';
import { backendClass, type WorkerReport } from '../../celery/workers/reports.js';
import { isObject, stringifyJson, type Json } from '../../common/json.js';
import { isRedisUrl } from '../../redis/url.js';
import { error, warning, type Finding } from '../finding.js';
import { prefixesBefore } from './prefixes.js';
import { checkMarkers, compareResultFormats } from './serializers.js';
import { takersOf, type Deployment } from './tools.js';

const BACKEND_CLASSES: [url: RegExp, name: RegExp][] = [
  [/^(redis|sentinel)/, /Redis|Sentinel/],
  [/^rpc/, /RPC/],
  [/^(db|database|django)/, /Database/],
];
const ENVIRONMENT = 'This does not apply if they get CELERY_RESULT_BACKEND from their environment.';

const textOr = (value: Json | undefined, fallback: string): string =>
  typeof value === 'string' ? value : fallback;

/** What the result backend's Redis holds: the prefixes of stored results, and whether ours is among them. */
export interface Evidence {
  prefixes: string[];
  ours: boolean;
}

export async function gatherEvidence({ settings }: Deployment): Promise<Evidence> {
  const url = settings.result_backend ?? undefined;
  const prefixes =
    (isRedisUrl(url) && (await prefixesBefore(RESULT_KEY_PREFIX, backendRedis(url, settings)))) || [];
  return { prefixes, ours: resultPrefixes(settings).some((prefix) => prefixes.includes(prefix)) };
}

/** The workers whose results the bridge will look for. */
function storers(deployment: Deployment): WorkerReport[] {
  const tracked = deployment.tools.filter(deployment.tracks);
  return [...new Set(tracked.flatMap((tool) => takersOf(tool, deployment)))];
}

/** That a worker takes our messages is shown by its answering. */
export function* checkSerializers(deployment: Deployment): Generator<Finding> {
  const aborting = deployment.tools
    .filter(({ abortable }) => abortable)
    .flatMap((tool) => takersOf(tool, deployment));
  for (const worker of [...storers(deployment), ...aborting])
    yield* compareResultFormats(worker, deployment.settings, aborting.includes(worker));
  yield* checkMarkers(deployment);
  for (const tool of deployment.tools.filter(({ pythonTypes }) => pythonTypes)) {
    for (const { name, version = Infinity } of takersOf(tool, deployment)) {
      if (version >= 50_300) continue;
      yield warning(
        'serializers',
        `${name} runs a Celery before 5.3, and python_types needs kombu 5.3.`,
        `Check its kombu, or remove tools.${tool.name}.python_types.`,
      );
    }
  }
}

/** The broker's prefix is shown to be right by the workers' answering. They censor the backend's. */
export function* checkPrefixes(
  deployment: Deployment,
  { prefixes, ours: seen }: Evidence,
): Generator<Finding> {
  const { settings } = deployment;
  if (!isRedisUrl(settings.result_backend ?? undefined)) return;
  const [ours] = resultPrefixes(settings);
  const setting = 'celery.result_backend_transport_options.global_keyprefix';
  const found = prefixes.find(Boolean);
  for (const { name, conf, version = Infinity } of storers(deployment)) {
    const options = conf.result_backend_transport_options;
    const prefixed = isObject(options) && 'global_keyprefix' in options && version >= 50_300;
    if (ours && !prefixed) {
      yield error(
        'prefixes',
        `${name} stores results with no prefix, and the manifest has one.`,
        `Remove ${setting}.`,
      );
    } else if (prefixed && found && !(seen && ours)) {
      yield (seen ? warning : error)(
        'prefixes',
        `${name} stores results under a prefix, which seems to be "${found}" and is not the manifest's.`,
        `Set ${setting} to theirs.`,
      );
    } else if (prefixed && !(seen && ours)) {
      yield warning(
        'prefixes',
        "Workers do not tell their results' prefix, and no stored result was found that shows it.",
        `Compare ${setting} with theirs, or run a task and check again.`,
      );
    }
  }
}

export function* checkPriorities(deployment: Deployment): Generator<Finding> {
  const { settings } = deployment;
  if (!isRedisUrl(brokerUrl(settings))) return;
  const ours = settings.broker_transport_options ?? {};
  const lists = (options: TransportOptions): string[] =>
    Array.from({ length: 10 }, (_, priority) => listSuffix(options, priority));
  for (const tool of deployment.tools) {
    for (const { name, conf } of takersOf(tool, deployment)) {
      const theirs: TransportOptions = isObject(conf.broker_transport_options)
        ? conf.broker_transport_options
        : {};
      if (String(lists(theirs)) === String(lists(ours))) continue;
      const values = stringifyJson({ priority_steps: theirs.priority_steps, sep: theirs.sep });
      const fix =
        values === '{}'
          ? 'Remove priority_steps and sep from celery.broker_transport_options.'
          : `Set celery.broker_transport_options to have ${values}.`;
      yield lists(theirs).includes(listSuffix(ours, routeFor(tool, settings).priority ?? 0))
        ? warning(
            'priorities',
            `${name} has other priority steps or another separator than the manifest.`,
            fix,
          )
        : error(
            'priorities',
            `The jobs of ${tool.name} would lie in a priority list that ${name} does not read.`,
            fix,
          );
    }
  }
}

/** A host may go by other names for the workers, so only the database tells. Results that were `seen` in ours may be old. */
function* compareUrls({ name, conf }: WorkerReport, url: string, seen: boolean): Generator<Finding> {
  const [ours, theirs] = [url, textOr(conf.result_backend, '')].map((it) =>
    /^(rediss?|db\+(?!sqlite)[\w+]+):/.test(it) && URL.canParse(it) ? new URL(it) : undefined,
  );
  if (!ours || !theirs) return;
  const database = ({ pathname }: URL): string => pathname.slice(1) || '0';
  const message = `${name} stores results in the database ${database(theirs)} at ${theirs.host}, and the manifest reads ${database(ours)} at ${ours.host}.`;
  if (database(ours) !== database(theirs))
    yield (seen ? warning : error)(
      'results',
      message,
      `Give the manifest their result_backend. ${ENVIRONMENT}`,
    );
  else if (ours.host !== theirs.host && !seen)
    yield warning('results', message, 'Check that these are one server.');
}

export function* checkResults(deployment: Deployment, evidence: Evidence): Generator<Finding> {
  const url = deployment.settings.result_backend ?? '';
  const expected = BACKEND_CLASSES.find(([scheme]) => scheme.test(url))?.[1];
  // A task can have a backend of its own.
  const pairs = deployment.tools.flatMap((tool) =>
    storers({ ...deployment, tools: [tool] }).map((worker) => ({ worker, task: tool.task })),
  );
  for (const { worker, task } of pairs) {
    const theirs = backendClass(worker, task);
    if (theirs === 'DisabledBackend') {
      yield error(
        'results',
        `${worker.name} stores no results, so no job would be seen to end.`,
        'Give it a result backend, or set callback: status in the manifest.',
      );
    } else if (theirs && !expected?.test(theirs)) {
      const known = BACKEND_CLASSES.some(([, name]) => name.test(theirs));
      yield (known ? error : warning)(
        'results',
        `${worker.name} stores results with a ${theirs}, which is not the manifest's kind.`,
        'Give the manifest their result_backend.',
      );
    } else yield* compareUrls(worker, url, evidence.ours);
  }
}
