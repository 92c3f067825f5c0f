import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';

type Filter = (path: string) => boolean;

/** As in Docker, a pattern also matches what is below it, and the last pattern that matches decides. */
export function dockerignore(context: string): Filter {
  const file = join(context, '.dockerignore');
  const lines = existsSync(file) ? readFileSync(file, 'utf8').split('\n') : [];
  const rules = lines
    .filter((line) => line && !line.startsWith('#'))
    .map((line) => {
      const glob = line.replace(/^!/, '');
      if (/\*\*|[^\w.*/-]|^\/|\/$/.test(glob)) throw new Error(`Cannot replay the pattern ${line}`);
      const source = glob.replaceAll('.', '\\.').replaceAll('*', '[^/]*');
      return { keep: line.startsWith('!'), pattern: new RegExp(`^${source}(/|$)`) };
    });
  return (path) => rules.findLast(({ pattern }) => pattern.test(path))?.keep ?? true;
}

/** COPY: a folder's contents go into `target`; a file becomes `target`, or goes into it if that ends in `/`. */
export function copy(from: string, source: string, target: string, keep?: Filter): void {
  const path = join(from, source);
  if (!existsSync(path)) throw new Error(`COPY ${source}: not found`);
  const folder = statSync(path).isDirectory();
  if (folder && !keep) {
    // Links, since a stage's packages are thousands of files that no later step changes.
    mkdirSync(target, { recursive: true });
    execFileSync('cp', ['-al', `${path}/.`, target]);
    return;
  }
  const kept = (folder ? filesBelow(path) : ['']).filter((name) => keep?.(join(source, name)) ?? true);
  if (kept.length === 0) throw new Error(`COPY ${source}: excluded by .dockerignore`);
  const destination = !folder && target.endsWith('/') ? join(target, basename(source)) : target;
  for (const name of kept) cpSync(join(path, name), join(destination, name));
}

function filesBelow(folder: string, prefix = ''): string[] {
  return readdirSync(join(folder, prefix), { withFileTypes: true }).flatMap((entry) =>
    entry.isDirectory() ? filesBelow(folder, join(prefix, entry.name)) : [join(prefix, entry.name)],
  );
}
