import { backendClass, type WorkerReport } from '../../celery/workers/reports.js';
import { error, warning, type Finding } from '../finding.js';
import { consumersOf, ownerOf, wouldLoad, type Deployment } from './deployment.js';
import type { StoredResults } from './prefixes.js';

const BACKEND_CLASSES: [url: RegExp, name: RegExp][] = [
  [/^(redis|sentinel)/, /Redis|Sentinel/],
  [/^rpc/, /RPC/],
  [/^(db|database|django)/, /Database/],
];
const USE_THEIR_BACKEND = "Set celery.result_backend to the workers' value.";
const UNLESS_FROM_ENVIRONMENT =
  'This does not apply if the workers get CELERY_RESULT_BACKEND from their environment.';

/**
 * Only a different database is an error, since workers may know the same server by another host name. Stored results
 * in the manifest's database lower that to a warning; they may be old, so they do not clear it.
 */
function* compareUrls(
  { name, conf }: WorkerReport,
  url: string,
  hasStoredResults: boolean,
): Generator<Finding> {
  const [ours, theirs] = [url, typeof conf.result_backend === 'string' ? conf.result_backend : ''].map(
    (it) => (/^(rediss?|db\+(?!sqlite)[\w+]+):/.test(it) && URL.canParse(it) ? new URL(it) : undefined),
  );
  if (!ours || !theirs) return;
  const database = ({ pathname }: URL): string => pathname.slice(1) || '0';
  const message = `${name} stores results in the database ${database(theirs)} at ${theirs.host}, and the manifest reads ${database(ours)} at ${ours.host}.`;
  if (database(ours) !== database(theirs))
    yield (hasStoredResults ? warning : error)(
      'results',
      message,
      `${USE_THEIR_BACKEND} ${UNLESS_FROM_ENVIRONMENT}`,
    );
  else if (ours.host !== theirs.host && !hasStoredResults)
    yield warning('results', message, 'Check that both host names are the same server.');
}

export function* checkResults(deployment: Deployment, stored: StoredResults): Generator<Finding> {
  const url = deployment.settings.result_backend ?? '';
  const expected = BACKEND_CLASSES.find(([scheme]) => scheme.test(url))?.[1];
  // A task can have a backend of its own.
  const pairs = deployment.tools
    .filter(deployment.usesResultBackend)
    .flatMap((tool) => consumersOf(tool, deployment).map((worker) => ({ worker, tool })));
  for (const { worker, tool } of pairs) {
    const theirs = backendClass(worker, tool.task);
    if (theirs === 'DisabledBackend') {
      yield error(
        'results',
        `${worker.name} stores no results, so the bridge would never see a job finish.`,
        wouldLoad(ownerOf(tool, deployment), {}, { ...deployment.settings, result_backend: undefined })
          ? 'Give the worker a result backend, or set callback: status in the manifest.'
          : 'Give the worker a result backend.',
      );
    } else if (theirs && !expected?.test(theirs)) {
      const known = BACKEND_CLASSES.some(([, name]) => name.test(theirs));
      yield (known ? error : warning)(
        'results',
        `${worker.name} stores results with a ${theirs}, which does not match the manifest's result_backend.`,
        USE_THEIR_BACKEND,
      );
    } else yield* compareUrls(worker, url, stored.ours);
  }
}
