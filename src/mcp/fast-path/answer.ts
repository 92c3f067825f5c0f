import {
  SERVER_INFO_META_KEY,
  type CallToolResult,
  type JSONRPCMessage,
  type RequestId,
} from '@modelcontextprotocol/server';
import { VERSION } from '../../common/version.js';
import { isOwn } from '../../tools/own.js';
import type { Access } from '../../tools/service.js';
import { protocolError } from '../errors.js';
import { answerAsTask, declaresTasks } from '../tasks/v2026.js';
import type { OpenCalls } from '../timeouts/open-calls.js';
import type { Channel, Droppable } from '../transport/endpoint.js';
import { jsonRpcError } from '../transport/listening.js';
import { callTool } from '../tool-call.js';
import { Context } from '../calls/context.js';
import type { OrdinaryCall } from './parse.js';

function resultMessage(id: RequestId, result: CallToolResult, server: string | undefined): JSONRPCMessage {
  if (server === undefined) return { jsonrpc: '2.0', id, result };
  const _meta = { [SERVER_INFO_META_KEY]: { name: server, version: VERSION }, ...result._meta };
  const stamped = { resultType: 'complete', _meta, ...result };
  stamped._meta = _meta;
  return { jsonrpc: '2.0', id, result: stamped };
}

/**
 * Answers an ordinary call of one of the bridge's own tools as the SDK would, which takes several times as long
 * over HTTP. Undefined if the call is one for the SDK after all.
 */
export function express(
  access: Access,
  calls: OpenCalls,
  { id, name, args, meta, modern }: OrdinaryCall,
  channel: Channel,
): Droppable | undefined {
  const tool = access.registry.tool(name, access.caller);
  if (!tool || !isOwn(tool) || tool.task?.definition.taskSupport === 'required') return undefined;
  const envelope = modern ? meta : undefined;
  const context = new Context(access, calls, {
    id,
    meta,
    envelope,
    header: (header) => channel.header(header),
    notify: (notification) => channel.notify({ jsonrpc: '2.0', ...notification }),
  });
  const { call } = context;
  const answering =
    tool.task && declaresTasks(envelope)
      ? answerAsTask(access, tool, args, context)
      : callTool(tool, args, context);
  const finish = (message: JSONRPCMessage): void => {
    calls.end(call);
    channel.answer(call.aborted ? undefined : message);
  };
  answering.then(
    (result) => finish(resultMessage(id, result, modern ? access.name : undefined)),
    (error: unknown) => finish(jsonRpcError(id, protocolError(error))),
  );
  return call;
}
