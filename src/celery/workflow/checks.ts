import type { Problem } from '../../common/errors.js';
import { isObject, type JsonObject } from '../../common/json.js';
import type { AsyncToolDef } from '../../jobs/tool.js';
import { argumentsIn, chordsIn } from '../../manifest/workflow/nodes.js';
import { isRedisUrl } from '../../redis/url.js';
import { ENVELOPE_REFUSAL, findEnvelope } from '../messages/message.js';
import type { CelerySettings } from '../settings.js';

/** The problem and its fix, for a `db+` table that no worker of Celery 5.7 has used. */
export const NO_CHILDREN_COLUMN = [
  'The result table has no children column that the bridge can read, so it does not show which tasks a job has started, and follow cannot work.',
  'Upgrade the workers to Celery 5.7, which adds the column, or declare the work as a workflow.',
] as const;

const storesRecords = (backend: string): boolean =>
  /^(django|db\+|database\+)/.test(backend) || isRedisUrl(backend);

/** Whether a task's record shows which tasks it has started. With `db+`, the table must also have the column. */
export function canFollow(settings: CelerySettings, ignoreResult = settings.task_ignore_result): boolean {
  return storesRecords(settings.result_backend ?? '') && !ignoreResult;
}

/** What keeps a tool's `workflow` or `follow` from working with these settings. */
export function* workflowProblems(tool: AsyncToolDef, settings: CelerySettings): Generator<Problem> {
  const { name, workflow, follow, ignoreResult = settings.task_ignore_result } = tool;
  const backend = settings.result_backend ?? '';
  if (follow && !canFollow(settings, ignoreResult)) {
    const message =
      'needs results that are stored on Redis or SQL: nothing else shows which tasks a job has started. Declare the work as a workflow instead.';
    yield { path: ['tools', name, 'follow'], message };
  }
  if (!workflow) return;
  const base = ['tools', name, 'workflow'];
  const envelope = findEnvelope(workflow as JsonObject);
  if (envelope) yield { path: [...base, ...envelope], message: ENVELOPE_REFUSAL };
  if (!ignoreResult && storesRecords(backend)) return;
  const backendCause = backend.startsWith('rpc') ? 'rpc:// cannot run one' : 'the manifest has none';
  const cause = ignoreResult ? 'ignore_result is set' : backendCause;
  const message = `is a group that a step follows, which makes a chord. That needs results in a result_backend on Redis or SQL, and ${cause}.`;
  for (const path of chordsIn(workflow, base)) yield { path, message };
}

export function unusedArguments({ name, workflow, inputSchema }: AsyncToolDef): string[] {
  if (!workflow || !isObject(inputSchema?.properties)) return [];
  const used = argumentsIn(workflow);
  return Object.keys(inputSchema.properties)
    .filter((argument) => !used.has(argument))
    .map(
      (argument) =>
        `No step of the tool ${name} takes its argument ${argument}, so it has no effect. Pass it to one with $arg, or remove it.`,
    );
}
