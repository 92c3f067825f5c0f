import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { repeatEvery } from '../common/time.js';

const POLL_MS = 500;

export function contentOf(path: string): string | undefined {
  try {
    return readFileSync(path, 'latin1');
  } catch {
    return undefined;
  }
}

/**
 * Calls `onChange` when a file's content is no longer `known` and has stood still for one look. Reading works
 * where file events do not: for editors that replace the file, swapped symlinks and network mounts.
 */
export function watchContent(
  path: string,
  known: string | undefined,
  onChange: () => Promise<void>,
): () => void {
  let previous = known;
  return repeatEvery(POLL_MS, async () => {
    const content = await readFile(path, 'latin1').catch(() => undefined);
    const settled = content === previous;
    previous = content;
    if (!settled || content === known) return;
    known = content;
    await onChange();
  });
}
