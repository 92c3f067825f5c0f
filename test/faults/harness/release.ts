import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, existsSync, renameSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { root, tempDir } from '../../support/index.js';

export const RELEASE = '58fa12a';

export const hasRelease = () =>
  spawnSync('git', ['cat-file', '-e', `${RELEASE}^{commit}`], { cwd: root }).status === 0;

/** The path of version 0.1.0's CLI, built once and cached. It uses the current node_modules. */
export function releasedCli(): string {
  const cache = join(root, 'node_modules', '.cache', `mcp-celery-${RELEASE}`);
  if (!existsSync(cache)) {
    const cwd = tempDir();
    execFileSync('git', ['archive', '--output', join(cwd, 'source.tar'), RELEASE], { cwd: root });
    execFileSync('tar', ['-xf', 'source.tar'], { cwd });
    symlinkSync(join(root, 'node_modules'), join(cwd, 'node_modules'));
    execFileSync(process.execPath, ['scripts/build.js'], { cwd });
    for (const part of ['dist', 'package.json', 'manifest.schema.json'])
      cpSync(join(cwd, part), join(`${cache}.part`, part), { recursive: true });
    renameSync(`${cache}.part`, cache);
  }
  return join(cache, 'dist', 'cli', 'main.js');
}
