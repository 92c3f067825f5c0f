import { distance } from 'fastest-levenshtein';

const fold = (word: string): string => word.toLowerCase().replace(/[_\-\s]/g, '');
const letters = (word: string): string => word.split('').sort().join('');

/** The candidate that `word` most likely misspells, if any is near. Case and separators do not count. */
export function closestMatch(word: string, candidates: Iterable<string>): string | undefined {
  const typed = fold(word);
  let best: string | undefined;
  let least = Math.min(3, Math.floor(typed.length / 3)) + 1;
  for (const candidate of candidates) {
    const known = fold(candidate);
    let edits = distance(typed, known);
    // Two swapped letters are one slip, though they take two edits.
    if (edits === 2 && letters(typed) === letters(known)) edits = 1;
    if (edits < least) [best, least] = [candidate, edits];
  }
  return best;
}
