import type * as MessagePack from '@msgpack/msgpack';
import { CallError, McpCeleryError } from '../../common/errors.js';
import { isObject, mapJson, parseJson, stringifyJson, type Json } from '../../common/json.js';
import { lazyRequire } from '../../common/lazy.js';
import type { CelerySettings } from '../settings.js';
import { isPickle, readPickleLeniently } from './pickle/index.js';
import { bytesText } from './pickle/render.js';

export interface Encoded {
  body: Buffer;
  contentType: string;
  contentEncoding: string;
}

export interface Serializer {
  encode: (value: Json) => Encoded;
  /** @throws for bytes that are not of this format. */
  decode: (bytes: Buffer) => Json;
}

const json: Serializer = {
  encode: (value) => ({
    body: Buffer.from(stringifyJson(value)),
    contentType: 'application/json',
    contentEncoding: 'utf-8',
  }),
  decode: (bytes) => parseJson(bytes.toString()),
};

const library = lazyRequire<typeof MessagePack>('@msgpack/msgpack');

/** The library writes a number past 32 bits as a float, and wraps a `bigint` past 64 bits around. */
function toMsgpackInteger(value: Json): Json {
  if (typeof value === 'bigint' && (value >= 2n ** 64n || value < -(2n ** 63n))) {
    throw new CallError(
      'invalid_arguments',
      `${value} is too large: this queue carries integers of up to 64 bits.`,
    );
  }
  return typeof value === 'number' && Number.isSafeInteger(value) && Math.abs(value) >= 2 ** 31
    ? BigInt(value)
    : value;
}

function asJson(value: unknown): Json {
  if (typeof value === 'bigint') return Number.isSafeInteger(Number(value)) ? Number(value) : value;
  if (typeof value === 'number') return Number.isFinite(value) ? value : String(value);
  if (value instanceof Date) return value.toISOString();
  if (value instanceof Uint8Array) return bytesText(Buffer.from(value));
  if (value instanceof library().ExtData) throw new Error('it holds a msgpack extension type');
  if (Array.isArray(value)) return value.map(asJson);
  if (!isObject(value)) return value as Json;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, asJson(item)]));
}

const msgpack: Serializer = {
  encode: (value) => ({
    body: Buffer.from(library().encode(mapJson(value, toMsgpackInteger), { useBigInt64: true })),
    contentType: 'application/x-msgpack',
    contentEncoding: 'binary',
  }),
  decode(bytes) {
    // No part can be longer than the whole, whatever length it claims.
    const limits = { maxArrayLength: bytes.length, maxMapLength: bytes.length };
    const mapKeyConverter = (key: unknown): string => {
      const plain = asJson(key);
      return typeof plain === 'string' ? plain : stringifyJson(plain);
    };
    return asJson(library().decode(bytes, { ...limits, useBigInt64: true, mapKeyConverter }));
  },
};

type Format = 'json' | 'msgpack' | 'pickle';

const isFormat = (name: string): name is Format => ['json', 'msgpack', 'pickle'].includes(name);

export function serializerNamed(name: 'json' | 'msgpack'): Serializer {
  return name === 'json' ? json : msgpack;
}

/** The format that a serializer writes, if the bridge can read it. */
export function formatNamed(
  name: string,
  { json_serializers: declared = {} }: CelerySettings,
): Format | undefined {
  if (Object.hasOwn(declared, name)) return 'json';
  return isFormat(name) ? name : undefined;
}

const ACCEPTABLE = [
  [json, 'json', 'application/json'],
  [msgpack, 'msgpack', 'application/x-msgpack'],
] as const;

/** An app's settings may name a serializer that the bridge lacks, and still accept one that the bridge has. */
function usableSerializer(settings: CelerySettings): Serializer | undefined {
  const { task_serializer: name = 'json', json_serializers: declared = {} } = settings;
  if (Object.hasOwn(declared, name)) {
    const contentType = declared[name]!.content_type;
    return { ...json, encode: (value) => ({ ...json.encode(value), contentType }) };
  }
  if (name === 'json' || name === 'msgpack') return serializerNamed(name);
  const accepted: unknown[] = ['accept_content' in settings && settings.accept_content].flat();
  return ACCEPTABLE.find(([, ...names]) => names.some((it) => accepted.includes(it)))?.[0];
}

/** Only kombu's own JSON is known to carry typed values. */
export const sendsKombuJson = (settings: CelerySettings): boolean => usableSerializer(settings) === json;

/** The serializer for task messages and control commands. */
export function taskSerializer(settings: CelerySettings): Serializer {
  const serializer = usableSerializer(settings);
  if (serializer) return serializer;
  throw new McpCeleryError(
    `"${settings.task_serializer}" is not supported. Use json or msgpack if the workers accept one, or declare a serializer that reads JSON under json_serializers.`,
  );
}

/** @throws McpCeleryError for a serializer whose results cannot be read. */
export function resultFormat(settings: CelerySettings): Format {
  const { result_serializer: name = 'json' } = settings;
  const format = formatNamed(name, settings);
  if (format) return format;
  throw new McpCeleryError(
    `"${name}" is not supported. The bridge reads json, msgpack, pickle and the serializers under json_serializers.`,
  );
}

/** Decodes a mapping that a worker wrote. The first byte identifies the format, whatever the settings say. */
export function decodeMapping(bytes: Buffer): Json {
  if (isPickle(bytes)) return readPickleLeniently(bytes);
  return (bytes[0] ?? 0) >= 0x80 ? msgpack.decode(bytes) : json.decode(bytes);
}
