/** Controls, characters that change direction or show as nothing, blanks that pass for a space, and piles of marks. */
const HIDDEN = /[\p{C}\p{Zl}\p{Zp}\p{Default_Ignorable_Code_Point}\u2800]|(?! )\p{Zs}|(?<=\p{M}{2})\p{M}/gu;

const escaped = (character: string): string =>
  character.replace(/[^]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);

/**
 * Text from a model or a task, such that a person sees all of it and nothing else. Inside JSON's strings the escapes
 * mean what they replace. `multiline` is for text whose line breaks are ours, such as indented JSON.
 */
export function escapeInvisible(text: string, { multiline = false } = {}): string {
  return text.replace(HIDDEN, (character) =>
    multiline && character === '\n' ? character : escaped(character),
  );
}
