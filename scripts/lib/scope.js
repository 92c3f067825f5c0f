import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Things to release, each registered when it is acquired and released in reverse order. */
export class Scope {
  /** @type {Array<() => unknown>} */
  #releases = [];

  /** @param {() => unknown} release */
  defer(release) {
    this.#releases.push(release);
  }

  tempDir() {
    const path = mkdtempSync(join(tmpdir(), 'mcp-celery-'));
    this.defer(() => rmSync(path, { recursive: true, force: true }));
    return path;
  }

  /** One failure does not keep the rest from being released. */
  async close() {
    const errors = [];
    for (let release = this.#releases.pop(); release; release = this.#releases.pop()) {
      try {
        await release();
      } catch (error) {
        errors.push(error);
      }
    }
    if (errors.length > 0) throw new AggregateError(errors, 'Clean-up failed');
  }
}
