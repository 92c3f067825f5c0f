import { CeleryBackend } from '../celery/backend.js';
import type { Broker } from '../celery/brokers/broker.js';
import { SqsBroker } from '../celery/brokers/sqs/index.js';
import { callbackQueue } from '../celery/callbacks/index.js';
import { brokerFor } from '../celery/connect.js';
import type { CelerySettings } from '../celery/settings.js';
import { BASE_METHODS } from '../celery/task-bases.js';
import { inspectWorkers } from '../celery/workers/reports.js';
import { closeAfter } from '../common/connection/closing.js';
import { BackendError, McpCeleryError } from '../common/errors.js';
import { stepTools, type AsyncToolDef } from '../jobs/tool.js';
import { ledgerFor } from '../server/assemble.js';
import { loadManifest, type ServerOptions } from '../server/options.js';
import {
  checkPrefixes,
  checkPriorities,
  checkResults,
  checkSerializers,
  gatherEvidence,
} from './workers/agreement.js';
import { checkBases } from './workers/bases.js';
import { checkCallbackQueue, checkSenders } from './callbacks.js';
import { error, orFine, type Finding } from './finding.js';
import { checkIgnored } from './workers/ignored.js';
import { checkManifest, unreadable } from './manifest.js';
import { checkRoll } from './workers/roll.js';
import { checkBackend, checkBroker, checkLedger } from './servers.js';
import { explainSilence } from './workers/silence.js';
import { checkSqs } from './sqs.js';
import { checkPools, checkQueues, checkTasks, type Deployment } from './workers/tools.js';
import { checkProtocol } from './workers/workflows.js';

export type { Finding };

async function checkWorkers(
  broker: Broker,
  declared: Omit<Deployment, 'workers' | 'partial'>,
  callbacks: string | undefined,
): Promise<Finding[]> {
  if (broker instanceof SqsBroker) return checkSqs(broker, declared, callbacks);
  const { control } = broker;
  if (!control) return [];
  const { workers, listeners, silent } = await inspectWorkers(control, [
    'backend',
    'ignore_result',
    ...Object.values(BASE_METHODS),
  ]);
  if (workers.length === 0) return [await explainSilence(declared.settings, listeners)];
  // Where listeners cannot be counted, there is no telling how many share a name.
  const partial = silent > 0 || (listeners === undefined && workers.some(({ shared }) => shared));
  const deployment = { ...declared, workers, partial };
  const evidence = await gatherEvidence(deployment);
  return [
    ...orFine(
      'workers',
      `These answer: ${workers.map(({ name }) => name).join(', ')}.`,
      checkRoll(workers, silent, declared.settings),
    ),
    ...orFine('tasks', 'Every task is registered.', [
      ...checkTasks(deployment),
      ...checkProtocol(deployment),
      ...checkBases(deployment),
    ]),
    ...orFine('queues', 'Every queue is consumed.', checkQueues(deployment)),
    ...orFine('serializers', 'The serializers agree.', checkSerializers(deployment)),
    ...orFine('prefixes', 'The key prefixes agree.', checkPrefixes(deployment, evidence)),
    ...orFine('priorities', 'The priority steps agree.', checkPriorities(deployment)),
    ...orFine('results', "Nothing shows that the workers' results go elsewhere.", [
      ...checkResults(deployment, evidence),
      ...checkIgnored(deployment),
    ]),
    ...orFine('pool', 'Jobs that may be stopped run on pools that can stop them.', checkPools(deployment)),
    ...(callbacks ? await checkSenders(control, callbacks, deployment) : []),
  ];
}

function queueOf(options: ServerOptions, settings: CelerySettings): Promise<string> {
  const ledger = ledgerFor(options, settings);
  return closeAfter(
    ledger,
    callbackQueue(settings, () => ledger.id()),
  );
}

/** Checks a manifest against the servers and workers that it names. No task is sent. */
export async function diagnose(path: string): Promise<Finding[]> {
  let manifest;
  try {
    manifest = loadManifest(path);
  } catch (cause) {
    if (!(cause instanceof McpCeleryError)) throw cause;
    return [unreadable(cause.message)];
  }
  const { options, tools } = manifest;
  const settings = options.celery ?? {};
  const broker = brokerFor(settings);
  try {
    const servers = await Promise.all([
      checkBroker(broker),
      checkBackend(settings, broker, tools),
      checkLedger(options, settings),
    ]);
    const findings = [...(await checkManifest(manifest)), ...servers.flat()];
    if (servers[0][0]?.level === 'error') return findings;
    const queue = tools.some((tool) => tool.callback) ? queueOf(options, settings) : undefined;
    if (queue) findings.push(...(await checkCallbackQueue(broker, queue, settings)));
    const backend = new CeleryBackend(settings);
    const tracks = (tool: AsyncToolDef): boolean => !tool.callback && backend.stores(tool);
    const callbacks = await queue?.catch(() => undefined);
    const workers = await checkWorkers(
      broker,
      { settings, tools: tools.flatMap(stepTools), tracks },
      callbacks,
    ).catch((cause: unknown) => {
      if (!(cause instanceof BackendError)) throw cause;
      return [
        error(
          'workers',
          cause.message,
          'If the broker is up, give its user the right to send control commands and read their replies.',
        ),
      ];
    });
    return [...findings, ...workers];
  } finally {
    await broker.close();
  }
}
