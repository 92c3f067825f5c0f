/** Control, bidirectional and invisible characters, blanks that look like a space, and stacked combining marks. */
const HIDDEN = /[\p{C}\p{Zl}\p{Zp}\p{Default_Ignorable_Code_Point}\u2800]|(?! )\p{Zs}|(?<=\p{M}{2})\p{M}/gu;

export const unicodeEscape = (character: string): string =>
  character.replace(/[^]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);

/**
 * Escapes invisible characters as `\uXXXX`, so that text from a model or a task cannot hide anything from an
 * operator. The result stays valid inside a JSON string. `multiline` keeps line breaks, as for indented JSON.
 */
export function escapeInvisible(text: string, { multiline = false } = {}): string {
  return text.replace(HIDDEN, (character) =>
    multiline && character === '\n' ? character : unicodeEscape(character),
  );
}
