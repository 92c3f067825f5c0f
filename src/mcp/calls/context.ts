import { CLIENT_INFO_META_KEY } from '@modelcontextprotocol/server';
import { isObject } from '../../common/json.js';
import type { Access } from '../../tools/service.js';
import type { CallContext } from '../../tools/strategy.js';
import type { Call } from '../timeouts/call.js';
import type { OpenCalls } from '../timeouts/open-calls.js';
import { progressSender } from './progress.js';
import type { CallRequest } from './request.js';
import { traceOf } from './trace.js';

/** Opens a call. Whoever makes one ends its `call`. */
export class Context implements CallContext {
  readonly jobs;
  readonly caller;
  readonly limits;
  readonly holds;
  readonly maxResultChars;
  readonly tracebacks;
  readonly progress;
  readonly trace;
  readonly call: Call;

  constructor(access: Access, calls: OpenCalls, request: CallRequest) {
    const client = request.envelope?.[CLIENT_INFO_META_KEY];
    this.call = calls.open(access, request.id, isObject(client) ? String(client.name) : undefined);
    this.jobs = access.jobs;
    this.caller = access.caller;
    this.limits = access.limits;
    this.holds = access.holds;
    this.maxResultChars = access.maxResultChars;
    this.tracebacks = access.tracebacks;
    this.progress = progressSender(request);
    this.trace = traceOf(request);
  }

  /** Made only when it is asked for, since it costs as much as the rest of a quick call's protocol. */
  get signal(): AbortSignal {
    return this.call.signal;
  }
}
