import {
  ProtocolError,
  ProtocolErrorCode,
  type JSONRPCMessage,
  type RequestId,
} from '@modelcontextprotocol/server';
import { CallError, messageOf } from '../common/errors.js';
import { log } from '../common/log.js';
import { redact } from '../common/redact.js';
import { joinSentences } from '../common/text.js';
import { callErrorReply } from '../tools/replies/render.js';

/** Any error as a JSON-RPC error, for requests whose result cannot carry an error reply. */
export function protocolError(error: unknown): ProtocolError {
  if (error instanceof ProtocolError) return error;
  if (!(error instanceof CallError)) {
    log.error({ err: error }, 'A request failed.');
    return new ProtocolError(ProtocolErrorCode.InternalError, redact(messageOf(error)));
  }
  const isClientError =
    error.code === 'not_found' || error.code === 'invalid_arguments' || error.code === 'too_large';
  const reply = callErrorReply(error);
  const code = isClientError ? ProtocolErrorCode.InvalidParams : ProtocolErrorCode.InternalError;
  return new ProtocolError(code, joinSentences(error.message, reply.message) ?? '', reply);
}

export function rethrow(error: unknown): never {
  throw protocolError(error);
}

export function jsonRpcError(id: RequestId, { code, message, data }: ProtocolError): JSONRPCMessage {
  return { jsonrpc: '2.0', id, error: { code, message, data } };
}
