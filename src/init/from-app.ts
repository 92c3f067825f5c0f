import { spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { McpCeleryError } from '../common/errors.js';
import { parseJson } from '../common/json.js';
import type { Draft } from './draft.js';
import { defaultPython } from './python.js';

const SCRIPT = fileURLToPath(new URL('../../python/inspect_app.py', import.meta.url));

/**
 * Imports the app in the user's Python. The draft comes back in a file, because an app may print to stdout. Reading
 * the `schedule` may query the app's database.
 */
export function draftFromApp(app: string, python = defaultPython(), { schedule = false } = {}): Draft {
  const folder = mkdtempSync(join(tmpdir(), 'mcp-celery-'));
  try {
    const output = join(folder, 'draft.json');
    const args = [SCRIPT, app, output, ...(schedule ? ['schedule'] : [])];
    const { error, status, stderr } = spawnSync(python, args, {
      stdio: ['ignore', 'ignore', 'pipe'],
      encoding: 'utf8',
      maxBuffer: Infinity,
    });
    const advice = 'Run this where `celery -A` works, and pass --python if the app has a virtualenv.';
    if (error) throw new McpCeleryError(`${python} cannot be run: ${error.message}. ${advice}`);
    if (status !== 0 || !existsSync(output)) {
      throw new McpCeleryError(
        `${stderr.trimEnd()}\n\n${python} could not load the app ${app}. ${advice}`.trimStart(),
      );
    }
    return parseJson(readFileSync(output, 'utf8')) as unknown as Draft;
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
