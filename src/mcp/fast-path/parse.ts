import {
  classifyInboundRequest,
  CLIENT_CAPABILITIES_META_KEY,
  CLIENT_INFO_META_KEY,
  PROTOCOL_VERSION_META_KEY,
  type RequestId,
} from '@modelcontextprotocol/server';
import { isObject } from '../../common/json.js';

export const MODERN_VERSION = '2026-07-28';
const ENVELOPE_KEYS = [PROTOCOL_VERSION_META_KEY, CLIENT_INFO_META_KEY, CLIENT_CAPABILITIES_META_KEY];
const RESERVED_PREFIX = 'io.modelcontextprotocol/';
const MAX_CACHED_ENVELOPES = 200;
const MAX_ENVELOPE_CHARS = 4000;

/** A `tools/call` with nothing in it but a name, arguments, and metadata that is known to be valid. */
export interface SimpleCall {
  id: RequestId;
  name: string;
  args: Record<string, unknown> | undefined;
  meta: Record<string, unknown> | undefined;
  /** The call uses protocol 2026-07-28. */
  modern: boolean;
}

const isId = (value: unknown): value is RequestId => typeof value === 'string' || Number.isSafeInteger(value);
const hasOnly = (value: object, keys: string[]): boolean =>
  Object.keys(value).every((key) => keys.includes(key));

const validEnvelopes = new Set<string>();

/** A 2026 client sends the same envelope with each request, so the SDK's verdict on it is cached. */
function isValidEnvelope(body: unknown, meta: Record<string, unknown>): boolean {
  const text = JSON.stringify(ENVELOPE_KEYS.map((key) => key in meta && [meta[key]]));
  if (validEnvelopes.has(text)) return true;
  if (meta[PROTOCOL_VERSION_META_KEY] !== MODERN_VERSION || text.length > MAX_ENVELOPE_CHARS) return false;
  if (classifyInboundRequest({ httpMethod: 'POST', body }).kind !== 'modern') return false;
  if (validEnvelopes.size >= MAX_CACHED_ENVELOPES) validEnvelopes.clear();
  validEnvelopes.add(text);
  return true;
}

/** Returns undefined for any other message, valid or not. The SDK handles those. */
export function parseSimpleCall(message: unknown): SimpleCall | undefined {
  if (!isObject(message) || message.method !== 'tools/call' || message.jsonrpc !== '2.0') return undefined;
  const { id, params } = message;
  if (!isId(id) || !isObject(params) || !hasOnly(message, ['jsonrpc', 'id', 'method', 'params']))
    return undefined;
  const { name, arguments: args, _meta: meta } = params;
  if (typeof name !== 'string' || !hasOnly(params, ['name', 'arguments', '_meta'])) return undefined;
  // The SDK drops an argument named `__proto__`.
  if (args !== undefined && (!isObject(args) || Object.hasOwn(args, '__proto__'))) return undefined;
  if (meta === undefined) return { id, name, args, meta, modern: false };
  if (!isObject(meta) || (meta.progressToken !== undefined && !isId(meta.progressToken))) return undefined;
  const reserved = Object.keys(meta).filter((key) => key.startsWith(RESERVED_PREFIX));
  const modern = reserved.length > 0;
  if (modern && !(reserved.every((key) => ENVELOPE_KEYS.includes(key)) && isValidEnvelope(message, meta)))
    return undefined;
  return { id, name, args, meta, modern };
}
