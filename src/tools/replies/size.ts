// Keeps a whole reply within what a host shows to its model. Past that, the host cuts it without the bridge knowing.
import { stringifyJson } from '../../common/json.js';
import { head } from '../../common/text.js';
import type { Outcome } from '../../jobs/status.js';
import type { Preview, Reply } from './reply.js';

/** Codex shows `structuredContent` alone, and cuts its middle out past about 11,800 bytes of UTF-8. */
const CODEX_REPLY_BYTES = 11_000;
const CODEX_CLIENT = /^codex-mcp-client\b/;
const MIN_SHORTENED_CHARS = 100;

/** The largest reply that a client shows whole, by its name or `User-Agent`. Undefined if no limit is known. */
export function replyLimitOf(clientName = '', userAgent = ''): number | undefined {
  return CODEX_CLIENT.test(clientName) || CODEX_CLIENT.test(userAgent) ? CODEX_REPLY_BYTES : undefined;
}

/** The size as `structuredContent`, where a large integer is a string. */
export function bytesOf(value: object): number {
  return Buffer.byteLength(
    JSON.stringify(value, (_key, part: unknown) => (typeof part === 'bigint' ? String(part) : part)),
  );
}

export function fits(value: object, maxBytes: number | undefined): boolean {
  return maxBytes === undefined || bytesOf(value) <= maxBytes;
}

function shortenError(error: Outcome['error'], chars: number): Outcome['error'] {
  if (!error) return undefined;
  const { message, traceback } = error;
  return {
    ...error,
    message: message.length > chars ? `${head(message, chars)}…` : message,
    // A traceback ends with the frame that raised. The cut must not leave half a surrogate pair.
    traceback:
      traceback && traceback.length > chars
        ? `…${traceback.slice(-chars).replace(/^[\udc00-\udfff]/, '')}`
        : traceback,
  };
}

/** Shortens the text that came from the task, its metadata and errors, until the reply fits. */
export function shortenToFit(reply: Reply, maxBytes: number | undefined): Reply {
  if (maxBytes === undefined) return reply;
  const { metadata, error, late } = reply;
  const json = typeof metadata === 'string' ? metadata : stringifyJson(metadata ?? null);
  let shortened = reply;
  for (let chars = maxBytes >> 1; chars >= MIN_SHORTENED_CHARS && !fits(shortened, maxBytes); chars >>= 1) {
    shortened = {
      ...reply,
      metadata: json.length > chars ? `${head(json, chars)}…` : metadata,
      error: shortenError(error, chars),
      late: late && { ...late, error: shortenError(late.error, chars) },
    };
  }
  return shortened;
}

/** The reply with the longest page of `json`, from `offset` and of `chars` at most, that fits. */
export function pageToFit(
  json: string,
  { offset, chars, maxBytes }: { offset: number; chars: number; maxBytes: number | undefined },
  replyWith: (preview: Preview) => Reply,
): Reply {
  for (let length = chars; ; length = Math.floor(length * 0.9)) {
    const text = head(json.slice(offset), length);
    const end = offset + text.length;
    const next_offset = end < json.length ? end : undefined;
    const reply = replyWith({ text, offset, size: json.length, next_offset });
    if (length <= MIN_SHORTENED_CHARS || fits(reply, maxBytes)) return reply;
  }
}
