import type { Access } from '../tools/service.js';
import { express } from './fast-path/answer.js';
import { createSession } from './sdk-server.js';
import { subscriber } from './listen.js';
import { streamTasks } from './tasks/stream.js';
import type { OpenCalls } from './timeouts/open-calls.js';
import type { Endpoint } from './transport/endpoint.js';

export function endpointFor(access: Access, calls: OpenCalls): Endpoint {
  return {
    createSession: (era) => createSession(access, calls, era),
    express: (call, channel) => express(access, calls, call, channel),
    cancelled: (id, reason) => calls.cancelled(access, id, reason),
    disconnected: () => calls.dropAll(),
    subscribe: (...request) => subscriber(access)(...request),
    streamTasks: (send) => streamTasks(access, send),
    onToolsChanged: (listener) => access.registry.onChange(listener),
  };
}
