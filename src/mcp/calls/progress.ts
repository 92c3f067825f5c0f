import { isFinal } from '../../jobs/status.js';
import { statusLine } from '../../tools/replies/render.js';
import type { CallContext } from '../../tools/strategy.js';
import type { CallRequest } from './request.js';

/** Sends progress for a request that asked for it. MCP requires each value to exceed the one before. */
export function progressSender(
  request: CallRequest,
  _meta?: Record<string, unknown>,
): CallContext['progress'] {
  const progressToken = request.meta?.progressToken;
  if (progressToken === undefined) return undefined;
  let last = -1;
  return (job) => {
    const progress = job.progress ?? 0;
    if (job.status === 'PENDING' || isFinal(job.status) || progress <= last) return;
    last = progress;
    const params = { progressToken, progress, total: 1, message: statusLine(job), ...(_meta && { _meta }) };
    // It fails only when the client has gone, and then nobody is left to tell.
    request.notify({ method: 'notifications/progress', params }).catch(() => {});
  };
}
