/** The first `length` characters, or one fewer where the cut would split a surrogate pair. */
export function head(text: string, length: number): string {
  return text.slice(0, (text.codePointAt(length - 1) ?? 0) > 0xffff ? length - 1 : length);
}

export function truncate(text: string, length: number): string {
  return text.length <= length ? text : `${head(text, length)}… (${text.length} characters in all)`;
}

/** Text from a task, a person or a library may or may not end in a full stop. The result always ends a sentence. */
export function asSentence(text: string): string {
  const trimmed = text.trimEnd();
  return /[.!?…]["')]?$/.test(trimmed) ? trimmed : `${trimmed}.`;
}

/** Each part that another follows is closed as a sentence, so that no two run together. */
export function joinSentences(...parts: (string | false | undefined)[]): string | undefined {
  const given = parts.filter((part): part is string => Boolean(part));
  return (
    given.map((part, index) => (index < given.length - 1 ? asSentence(part) : part)).join(' ') || undefined
  );
}

export const isoTime = (time: number): string => new Date(time).toISOString();

/** As Python's `unquote`: a `%` that starts no escape stays, where `decodeURIComponent` would throw. */
export function unquote(text = ''): string {
  return text.replace(/(?:%[0-9a-f]{2})+/gi, (run) => Buffer.from(run.replaceAll('%', ''), 'hex').toString());
}
