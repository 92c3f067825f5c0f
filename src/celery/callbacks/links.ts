import { messageOf } from '../../common/errors.js';
import type { Json, JsonObject } from '../../common/json.js';
import type { TaskState } from '../../jobs/observation.js';
import { decodeMapping } from '../messages/serializers.js';
import { decompress } from '../results/compressed.js';
import { maxBytesFor, type Clipped } from '../results/size.js';
import { readState, unreadable } from '../results/state/index.js';
import { UNKNOWN_SIZE, unloadedState } from '../results/state/unloaded.js';

type CallbackMode = 'status' | 'result';

/** How one task is to report its outcome. */
interface LinkOptions {
  queue: string;
  /** A queue that the worker knows. Its router needs one, and the default queue may be missing from its settings. */
  workerQueue: string | undefined;
  mode: CallbackMode;
  /** The result backend will have a fuller outcome a moment later. */
  stored: boolean;
}

export const CALLBACK_TASKS = ['mcp-celery.succeeded', 'mcp-celery.failed'];

const CALLBACK_ID = /^(?<token>.+)\.(?<kind>succeeded|failed)\.(?<mode>status|result)(?<stored>\.stored)?$/;

const NO_RESULT =
  'The task succeeded. There is no result to ask for: its tool has callback: status, so the worker does not send what the task returned.';
const NO_EXCEPTION =
  "The task failed, and may have done part of its work. The worker did not send the exception: it is in the worker's log, under the id";
const MAY_HAVE_WORKED =
  'With callback: result, a task also fails after it has done all its work if JSON cannot carry what it returns, or that is too large for the broker.';

/**
 * A worker publishes a linked signature without checking that its task exists. The options keep the worker from
 * routing the message or declaring a queue: either could fail, and fail the job. The id encodes all but the return
 * value.
 */
function signature(id: string, kind: string, { queue, workerQueue, mode, stored }: LinkOptions): JsonObject {
  return {
    task: `mcp-celery.${kind}`,
    args: [],
    kwargs: {},
    subtask_type: null,
    immutable: kind === 'failed' || mode === 'status',
    options: {
      task_id: `${id}.${kind}.${mode}${stored ? '.stored' : ''}`,
      queue: workerQueue ?? null,
      exchange: '',
      routing_key: queue,
      exchange_type: 'topic',
      declare: [],
      delivery_mode: 2,
      serializer: 'json',
      ignore_result: true,
      add_to_parent: false,
    },
  };
}

export function linksFor(id: string, options: LinkOptions): { callbacks: Json; errbacks: Json } {
  return {
    callbacks: [signature(id, 'succeeded', options)],
    errbacks: [signature(id, 'failed', options)],
  };
}

function successState(token: string, body: Clipped, compression: unknown, limit: number): TaskState {
  if (body.bytes.length < body.size) return unloadedState(token, { status: 'SUCCESS' }, body, limit);
  try {
    const bytes =
      typeof compression === 'string' ? decompress(compression, body.bytes, maxBytesFor(limit)) : body.bytes;
    if (!bytes) return unloadedState(token, { status: 'SUCCESS' }, UNKNOWN_SIZE, limit);
    const message = decodeMapping(bytes);
    // A worker with task_protocol 1 sends a mapping.
    const args = Array.isArray(message) ? message[0] : (message as JsonObject).args;
    if (!Array.isArray(args) || args.length !== 1) throw new Error('it holds no return value');
    return readState(token, { status: 'SUCCESS', result: args[0]! });
  } catch (error) {
    return unreadable(token, 'COMPLETED', error instanceof SyntaxError ? 'it is not JSON' : messageOf(error));
  }
}

export const isCallbackId = (id: string): boolean => CALLBACK_ID.test(id);

/** Undefined for a message that is not a callback. */
export function readCallback(
  body: Clipped,
  id: string,
  headers: Record<string, unknown>,
  limit: number,
): TaskState | undefined {
  const { token, kind, mode, stored } = CALLBACK_ID.exec(id)?.groups ?? {};
  if (token === undefined) return undefined;
  const early = stored ? true : undefined;
  if (kind === 'failed') {
    const message = `${NO_EXCEPTION} ${token}.${mode === 'result' ? ` ${MAY_HAVE_WORKED}` : ''}`;
    return { token, status: 'FAILED', error: { code: 'task_failed', message }, early };
  }
  if (mode === 'result') return { ...successState(token, body, headers.compression, limit), early };
  return { token, status: 'COMPLETED', message: NO_RESULT, resultless: true, early };
}
