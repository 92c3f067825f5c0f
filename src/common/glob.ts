/** Python's `fnmatch`. */
export function matchesGlob(glob: string, name: string): boolean {
  return globPattern(glob).test(name);
}

const literal = (character: string): string => character.replace(/[\\\]^-]/, '\\$&');

/** Converts the contents of a `[set]`. A reversed range, such as `z-a`, matches nothing. */
function membersOf(set: string): string {
  return set.replace(/(.)-(.)|./gs, (whole, from?: string, to: string = '') => {
    if (from === undefined) return literal(whole);
    return from <= to ? `${literal(from)}-${literal(to)}` : '';
  });
}

export function globPattern(glob: string): RegExp {
  const source = glob.replace(/\[(!?)(\]?[^\]]*)\]|[^\w]/g, (token, not?: string, set?: string) => {
    if (set) return `[${not ? '^' : ''}${membersOf(set)}]`;
    if (token === '*') return '.*';
    return token === '?' ? '.' : token.replace(/./gs, '\\$&');
  });
  return new RegExp(`^${source}$`, 's');
}
