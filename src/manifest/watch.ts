import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { tryOrUndefined } from '../common/errors.js';
import { repeatEvery } from '../common/time.js';

const FILE_POLL_INTERVAL_MS = 500;

export function contentOf(path: string): string | undefined {
  return tryOrUndefined(() => readFileSync(path, 'latin1'));
}

/**
 * Calls `onChange` when a file's content differs from `known` and is the same in two consecutive polls. Polling
 * works where file events do not: with editors that replace the file, swapped symlinks and network mounts.
 */
export function watchContent(
  path: string,
  known: string | undefined,
  onChange: () => Promise<void>,
): () => void {
  let previous = known;
  return repeatEvery(FILE_POLL_INTERVAL_MS, async () => {
    const content = await readFile(path, 'latin1').catch(() => undefined);
    const isStable = content === previous;
    previous = content;
    if (!isStable || content === known) return;
    known = content;
    await onChange();
  });
}
