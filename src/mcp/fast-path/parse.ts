import {
  classifyInboundRequest,
  CLIENT_CAPABILITIES_META_KEY,
  CLIENT_INFO_META_KEY,
  PROTOCOL_VERSION_META_KEY,
  type RequestId,
} from '@modelcontextprotocol/server';
import { isObject } from '../../common/json.js';

export const MODERN_VERSION = '2026-07-28';
const ENVELOPE = [PROTOCOL_VERSION_META_KEY, CLIENT_INFO_META_KEY, CLIENT_CAPABILITIES_META_KEY];
const RESERVED = 'io.modelcontextprotocol/';
const MAX_ENVELOPES = 200;
const MAX_ENVELOPE_CHARS = 4000;

/** A `tools/call` with nothing in it but a name, arguments, and metadata that is known to be valid. */
export interface OrdinaryCall {
  id: RequestId;
  name: string;
  args: Record<string, unknown> | undefined;
  meta: Record<string, unknown> | undefined;
  modern: boolean;
}

const isId = (value: unknown): value is RequestId => typeof value === 'string' || Number.isSafeInteger(value);
const hasOnly = (value: object, keys: string[]): boolean =>
  Object.keys(value).every((key) => keys.includes(key));

const approved = new Set<string>();

/** A client sends the same envelope with each request, so the SDK checks it once. */
function isValidEnvelope(body: unknown, meta: Record<string, unknown>): boolean {
  const text = JSON.stringify(ENVELOPE.map((key) => key in meta && [meta[key]]));
  if (approved.has(text)) return true;
  if (meta[PROTOCOL_VERSION_META_KEY] !== MODERN_VERSION || text.length > MAX_ENVELOPE_CHARS) return false;
  if (classifyInboundRequest({ httpMethod: 'POST', body }).kind !== 'modern') return false;
  if (approved.size >= MAX_ENVELOPES) approved.clear();
  approved.add(text);
  return true;
}

/** Undefined for every other message, valid or not. Those are the SDK's to judge. */
export function ordinaryCall(message: unknown): OrdinaryCall | undefined {
  if (!isObject(message) || message.method !== 'tools/call' || message.jsonrpc !== '2.0') return undefined;
  const { id, params } = message;
  if (!isId(id) || !isObject(params) || !hasOnly(message, ['jsonrpc', 'id', 'method', 'params']))
    return undefined;
  const { name, arguments: args, _meta: meta } = params;
  if (typeof name !== 'string' || !hasOnly(params, ['name', 'arguments', '_meta'])) return undefined;
  // The SDK leaves out an argument of this name.
  if (args !== undefined && (!isObject(args) || Object.hasOwn(args, '__proto__'))) return undefined;
  if (meta === undefined) return { id, name, args, meta, modern: false };
  if (!isObject(meta) || (meta.progressToken !== undefined && !isId(meta.progressToken))) return undefined;
  const reserved = Object.keys(meta).filter((key) => key.startsWith(RESERVED));
  const modern = reserved.length > 0;
  if (modern && !(reserved.every((key) => ENVELOPE.includes(key)) && isValidEnvelope(message, meta)))
    return undefined;
  return { id, name, args, meta, modern };
}
