import { ProtocolError, ProtocolErrorCode } from '@modelcontextprotocol/server';
import { CallError, messageOf } from '../common/errors.js';
import { log } from '../common/log.js';
import { redact } from '../common/redact.js';
import { joinSentences } from '../common/text.js';
import { refusalReply } from '../tools/service.js';

/** For requests that have no error reply to answer with. */
export function protocolError(error: unknown): ProtocolError {
  if (error instanceof ProtocolError) return error;
  if (!(error instanceof CallError)) {
    log.error({ err: error }, 'A request failed.');
    return new ProtocolError(ProtocolErrorCode.InternalError, redact(messageOf(error)));
  }
  const mistaken =
    error.code === 'not_found' || error.code === 'invalid_arguments' || error.code === 'too_large';
  const reply = refusalReply(error);
  const code = mistaken ? ProtocolErrorCode.InvalidParams : ProtocolErrorCode.InternalError;
  return new ProtocolError(code, joinSentences(error.message, reply.message) ?? '', reply);
}

export function rethrow(error: unknown): never {
  throw protocolError(error);
}
