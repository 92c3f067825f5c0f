import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cli } from './cli.js';
import { testPython } from './fixture.js';
import { root, tempDir } from './index.js';

const LIBRARY = `
from celery import shared_task

@shared_task
def clear_sessions():
    pass
`;

/** Copies the sample app apps/office into a temporary project, with a third-party package that also defines a task. */
export function createOfficeProject(url: string) {
  const cwd = tempDir();
  const packages = join(cwd, '.venv', 'site-packages');
  cpSync(join(root, 'test', 'support', 'apps', 'office'), join(cwd, 'office'), { recursive: true });
  mkdirSync(packages, { recursive: true });
  writeFileSync(join(packages, 'sweeper.py'), LIBRARY);
  const env = { PYTHONPATH: packages, CELERY_BROKER_URL: url, CELERY_RESULT_BACKEND: url };
  const command = ['init', '-A', 'office', '--python', testPython];
  return {
    cwd,
    env,
    packages,
    command,
    read: (name: string) => readFileSync(join(cwd, name), 'utf8'),
    write: (name: string, text: string) => writeFileSync(join(cwd, name), text),
    init: (...flags: string[]) => cli([...command, ...flags], { cwd, env }),
  };
}
