/** Python's `fnmatch`. */
export function matchesGlob(glob: string, name: string): boolean {
  const source = glob.replace(/\[(!?)(\]?[^\]]*)\]|[^\w]/g, (token, not?: string, set?: string) => {
    if (set) return `[${not ? '^' : ''}${set.replace(/[\\\]^]/g, '\\$&')}]`;
    return token === '*' ? '.*' : token === '?' ? '.' : token.replace(/./gs, '\\$&');
  });
  return new RegExp(`^${source}$`, 's').test(name);
}
