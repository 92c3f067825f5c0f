import type { Caller } from '../common/caller.js';
import type { CallError } from '../common/errors.js';
import { PublishUnconfirmed } from '../jobs/publish.js';
import type { ToolRegistry } from './registry.js';
import { errorReply, type RenderContext } from './replies/render.js';
import type { Reply } from './replies/reply.js';
import type { CallContext } from './strategy.js';

/** What all connections to one server share. */
export interface Service extends RenderContext, Pick<CallContext, 'limits' | 'holds'> {
  name: string;
  registry: ToolRegistry;
  maxWait: number;
}

/** A service as one caller sees it. */
export interface Access extends Service {
  caller: Caller;
  /** Each request has a session of its own, which ends with it. */
  stateless?: boolean;
  /** The label that a 2025 client over HTTP sends with each request. */
  session?: string;
  /** Of a request over HTTP. */
  userAgent?: string;
  arrivedAt?: number;
}

export function refusalReply(error: CallError): Reply {
  if (!(error instanceof PublishUnconfirmed)) return errorReply(error);
  const message = `The job may or may not have been queued. Check the token ${error.token} before starting it again.`;
  return errorReply(error, { token: error.token, message });
}
