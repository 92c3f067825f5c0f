import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, dirname, join, resolve } from 'node:path';

const WINDOWS = process.platform === 'win32';
// Drops the current folder from sys.path, because an app may have a celery.py of its own there.
const IMPORT_CELERY = 'import sys; sys.path = [it for it in sys.path if it]; from celery import VERSION';

const hasCelery = (python: string): boolean =>
  spawnSync(python, ['-c', IMPORT_CELERY], { stdio: 'ignore' }).status === 0;

/** uvx puts the launcher's environment first on the PATH, where it hides the user's Python. */
function findOnPathExcept(launcher: string): string | undefined {
  return (process.env.PATH ?? '')
    .split(delimiter)
    .filter((folder) => folder && resolve(folder) !== dirname(launcher))
    .map((folder) => join(folder, WINDOWS ? 'python.exe' : 'python3'))
    .find((python) => existsSync(python));
}

/** The Python in which to import an app, when the user names none. */
export function defaultPython(): string {
  const { MCP_CELERY_LAUNCHER_PYTHON: launcher, VIRTUAL_ENV } = process.env;
  if (launcher && hasCelery(launcher)) return launcher;
  const active = VIRTUAL_ENV && join(VIRTUAL_ENV, 'bin', 'python');
  if (active && existsSync(active)) return active;
  return (launcher && findOnPathExcept(launcher)) || (WINDOWS ? 'python' : 'python3');
}
