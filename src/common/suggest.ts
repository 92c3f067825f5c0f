import { distance } from 'fastest-levenshtein';

const normalize = (word: string): string => word.toLowerCase().replace(/[_\-\s]/g, '');
const sortedLetters = (word: string): string => word.split('').sort().join('');

/** The candidate that `word` most likely misspells, if any is near. Case and separators do not count. */
export function closestMatch(word: string, candidates: Iterable<string>): string | undefined {
  const typed = normalize(word);
  let best: string | undefined;
  let fewestEdits = Math.min(3, Math.floor(typed.length / 3)) + 1;
  for (const candidate of candidates) {
    const known = normalize(candidate);
    let edits = distance(typed, known);
    // Count two swapped letters as one typo, although they take two edits.
    if (edits === 2 && sortedLetters(typed) === sortedLetters(known)) edits = 1;
    if (edits < fewestEdits) [best, fewestEdits] = [candidate, edits];
  }
  return best;
}
