import { isObject, mapJson, stringifyJson, type Json, type JsonObject } from '../../../common/json.js';
import { truncate } from '../../../common/text.js';
import type { TaskState } from '../../../jobs/observation.js';
import type { TaskStatus } from '../../../jobs/status.js';
import { findEnvelope, isEnvelope } from '../../messages/message.js';
import { ABORTED } from '../aborted.js';
import { readChildren, readHandle } from '../../workflow/handle.js';
import { readException, exceptionsIn } from './exception.js';
import { failureDetails, retryDetails, revokeDetails } from './failure.js';
import { readProgress } from './progress.js';

const STATUSES = new Map<string, TaskStatus>([
  ['PENDING', 'PENDING'],
  ['RECEIVED', 'PENDING'],
  ['RETRY', 'RETRYING'],
  ['SUCCESS', 'COMPLETED'],
  ['FAILURE', 'FAILED'],
  ['REVOKED', 'CANCELLED'],
]);

/** The status for a Celery state. STARTED and every custom state are RUNNING, so an unknown one is never final. */
export function mapCeleryState(state: string): TaskStatus {
  return STATUSES.get(state) ?? 'RUNNING';
}

/** Low enough that no code which recurses over a result can overflow the stack. */
const MAX_DEPTH = 512;
const METADATA_CHARS = 4000;
const ABORTED_MESSAGE = 'Its state is ABORTED, which asks an abortable task to stop when it next checks.';

export function readState(token: string, meta: Json): TaskState {
  if (!isObject(meta) || (typeof meta.status !== 'string' && meta.status !== null))
    return unreadable(token, 'PENDING', 'it names no state');
  if (nestsDeeper(meta.result, MAX_DEPTH)) return withoutValue(token, meta, 'it is nested too deeply');
  const state = stateIn(meta);
  const { result = null } = meta;
  // `mapJson` copies the value, which may be long.
  const value = findEnvelope(result) ? mapJson(result, unwrapKombuType) : result;
  return {
    token,
    status: mapCeleryState(state),
    endedAt: readTime(meta.date_done),
    worker: nameIn(meta.worker),
    parentId: nameIn(meta.parent_id),
    ...details(state, value, meta),
  };
}

/** `update_state(meta=...)` stores null as the state. */
const stateIn = ({ status }: JsonObject): string => (typeof status === 'string' ? status : 'PROGRESS');

/** A state whose value cannot be read. An exception still shows in its traceback. */
export function withoutValue(token: string, meta: JsonObject, why: string): TaskState {
  const status = mapCeleryState(stateIn(meta));
  const traced = typeof meta.traceback === 'string' && exceptionsIn(meta.traceback)[0];
  return traced && (status === 'FAILED' || status === 'RETRYING')
    ? readState(token, { ...meta, result: null })
    : { ...unreadable(token, status, why), endedAt: readTime(meta.date_done) };
}

function nestsDeeper(value: Json | undefined, levels: number): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return levels === 0 || Object.values(value).some((item) => nestsDeeper(item, levels - 1));
}

export function unreadable(token: string, status: TaskStatus, why: string): TaskState {
  const message = `What the worker stored for this job cannot be read: ${why}.`;
  return { token, status, error: { code: 'unreadable_result', message } };
}

function details(state: string, value: Json, meta: JsonObject): Partial<TaskState> {
  switch (state) {
    case 'RECEIVED':
      return {};
    case 'PENDING':
      // Celery never stores data with this state, so the task itself did, which means that it has started.
      return value === null ? {} : { status: 'RUNNING', ...taskReportedDetails(state, value) };
    case 'STARTED':
      return isTrackStartedMeta(value)
        ? { worker: nameIn((value as JsonObject).hostname) }
        : taskReportedDetails(state, value);
    case ABORTED:
      // `abort()` stores this state with no data, whether or not the task has started.
      return value === null
        ? { status: 'PENDING', aborted: true, message: ABORTED_MESSAGE }
        : taskReportedDetails(state, value);
    case 'SUCCESS':
      return {
        result: value,
        handle: readHandle(value, meta.children),
        children: readChildren(meta.children),
      };
    case 'FAILURE':
      return {
        ...failureDetails(readException(value, meta.traceback)),
        task: nameIn(meta.name),
      };
    case 'RETRY':
      return retryDetails(readException(value, meta.traceback));
    case 'REVOKED':
      return revokeDetails(readException(value, null), meta.children);
    default:
      return taskReportedDetails(state, value);
  }
}

const nameIn = (value: Json | undefined): string | undefined =>
  typeof value === 'string' ? truncate(value, 255) : undefined;

/** What `track_started` stores. */
function isTrackStartedMeta(value: Json): boolean {
  return isObject(value) && Object.keys(value).every((key) => key === 'pid' || key === 'hostname');
}

/** What the task itself stored with `update_state`. */
function taskReportedDetails(state: string, value: Json): Partial<TaskState> {
  const text = stringifyJson(value);
  const isPlain = state === 'PROGRESS' || state === 'STARTED';
  return {
    // Only the state's name can say what a bare number measures.
    progress: readProgress(/progress/i.test(state) && !isObject(value) ? { progress: value } : value),
    metadata: text.length > METADATA_CHARS ? truncate(text, METADATA_CHARS) : (value ?? undefined),
    message: isPlain ? undefined : `The task reports the state ${JSON.stringify(truncate(state, 100))}.`,
  };
}

/** kombu's own typed values become text. A type that an app registered stays as it was stored. */
function unwrapKombuType(value: Json): Json {
  if (!isEnvelope(value)) return value;
  const { __type__: type, __value__: inner } = value;
  if (type === 'uuid' && isObject(inner) && typeof inner.hex === 'string') {
    return inner.hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  }
  return typeof inner === 'string' && TEXT_TYPES.includes(type) ? inner : value;
}
const TEXT_TYPES: Json[] = ['datetime', 'date', 'time', 'decimal', 'uuid', 'bytes', 'base64'];

/** Before 5.4 the time has no offset, and is UTC. */
function readTime(value: Json | undefined): number | undefined {
  if (typeof value !== 'string') return undefined;
  return Date.parse(/(Z|[+-]\d\d:\d\d)$/.test(value) ? value : `${value}Z`) || undefined;
}
