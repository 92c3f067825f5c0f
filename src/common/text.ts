/** The first `length` characters, or one fewer where the cut would split a surrogate pair. */
export function head(text: string, length: number): string {
  return text.slice(0, (text.codePointAt(length - 1) ?? 0) > 0xffff ? length - 1 : length);
}

export function truncate(text: string, length: number): string {
  return text.length <= length ? text : `${head(text, length)}… (${text.length} characters in all)`;
}

export function joinSentences(...parts: (string | false | undefined)[]): string | undefined {
  return parts.filter(Boolean).join(' ') || undefined;
}

export const isoTime = (time: number): string => new Date(time).toISOString();

/** As Python's `unquote`: a `%` that starts no escape stays, where `decodeURIComponent` would throw. */
export function unquote(text = ''): string {
  return text.replace(/(?:%[0-9a-f]{2})+/gi, (run) => Buffer.from(run.replaceAll('%', ''), 'hex').toString());
}
