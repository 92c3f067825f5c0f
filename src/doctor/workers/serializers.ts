import { formatNamed } from '../../celery/messages/serializers.js';
import type { WorkerReport } from '../../celery/workers/reports.js';
import type { Json } from '../../common/json.js';
import { error, warning, type Finding } from '../finding.js';
import { resultProducers, consumersOf, ownerOf, wouldLoad, type Deployment } from './deployment.js';

const nameIn = (value: Json | undefined): string => (typeof value === 'string' ? value : 'json');

export const DECLARE_SERIALIZER = 'declare it under celery.json_serializers, as mcp-celery init -A does';

/** `bridgeWrites`: the bridge stores states, such as ABORTED, that this worker must be able to read. */
function* compareResultFormats(
  { name, conf }: WorkerReport,
  { settings, declared }: Deployment,
  bridgeWrites: boolean,
): Generator<Finding> {
  const { result_backend: backend, result_serializer: ours = 'json' } = settings;
  const theirs = nameIn(conf.result_serializer);
  const message = `${name} stores results as ${theirs}, and the manifest says ${ours}.`;
  const format = formatNamed(theirs, settings);
  if (!format) {
    const otherwise = declared.every((tool) =>
      wouldLoad(tool, {}, { ...settings, result_backend: undefined }),
    )
      ? 'remove result_backend from the manifest, and set callback: status'
      : 'have the workers store results as JSON';
    const fix = `If ${theirs} writes JSON, ${DECLARE_SERIALIZER}. Otherwise ${otherwise}.`;
    yield error('serializers', message, fix);
  } else if (format !== formatNamed(ours, settings)) {
    // The format of a stored result can be detected, except in a db+ table.
    const matters = bridgeWrites || /^(db|database)\+/.test(backend ?? '');
    yield (matters ? error : warning)('serializers', message, `Set celery.result_serializer to ${theirs}.`);
  }
}

/** Workers report only a serializer's name, so "json" in the name is the only hint that it is a JSON variant. */
function* checkMarkers(deployment: Deployment): Generator<Finding> {
  for (const { name, conf } of deployment.tools.flatMap((tool) => consumersOf(tool, deployment))) {
    const theirs = nameIn(conf.task_serializer);
    if (formatNamed(theirs, deployment.settings) || !/json/i.test(theirs)) continue;
    yield warning(
      'serializers',
      `${name} encodes retries with ${theirs}, which may build Python objects from a model's arguments.`,
      `To reject the keys with which that serializer builds objects, ${DECLARE_SERIALIZER}.`,
    );
  }
}

/** The task serializer needs no check: a worker that replied has accepted a message in it. */
export function* checkSerializers(deployment: Deployment): Generator<Finding> {
  const aborting = deployment.tools
    .filter(({ abortable }) => abortable)
    .flatMap((tool) => consumersOf(tool, deployment));
  for (const worker of [...resultProducers(deployment), ...aborting])
    yield* compareResultFormats(worker, deployment, aborting.includes(worker));
  yield* checkMarkers(deployment);
  for (const tool of deployment.tools.filter(({ pythonTypes }) => pythonTypes)) {
    for (const { name, version = Infinity } of consumersOf(tool, deployment)) {
      if (version >= 50_300) continue;
      yield warning(
        'serializers',
        `${name} runs a Celery before 5.3, and python_types needs kombu 5.3.`,
        `Check its kombu, or remove tools.${ownerOf(tool, deployment).name}.python_types.`,
      );
    }
  }
}
