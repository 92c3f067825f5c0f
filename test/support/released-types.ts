import { spawnSync } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { nodeBin, root } from '../../scripts/lib/paths.js';
import { tempDir } from './cleanup.js';
import { releasedPath, RELEASES } from './released.js';

const COMPILER_OPTIONS = {
  target: 'ES2023',
  lib: ['ES2023'],
  skipDefaultLibCheck: true,
  module: 'NodeNext',
  types: ['node'],
  strict: true,
  noEmit: true,
};

/**
 * Compiles the released programs against a copy of the built declarations, each passed through `edit`.
 * The copy stands in `src`, from where the programs import.
 */
export function compileReleasedPrograms(edit = (declarations: string) => declarations) {
  const project = tempDir();
  const src = join(project, 'src');
  cpSync(join(root, 'dist'), src, { recursive: true, filter: (path) => !path.endsWith('.js') });
  for (const file of readdirSync(src, { recursive: true, encoding: 'utf8' })) {
    const path = join(src, file);
    if (file.endsWith('.d.ts')) writeFileSync(path, edit(readFileSync(path, 'utf8')));
  }
  for (const release of RELEASES) {
    const program = releasedPath(release, 'program.ts');
    cpSync(program, join(project, relative(root, program)));
  }
  symlinkSync(join(root, 'node_modules'), join(project, 'node_modules'));
  writeFileSync(join(project, 'package.json'), JSON.stringify({ type: 'module' }));
  // Without skipLibCheck, which would let a declaration that imports a stripped @internal type pass as `any`.
  writeFileSync(
    join(project, 'tsconfig.json'),
    JSON.stringify({ compilerOptions: COMPILER_OPTIONS, include: ['test'] }),
  );

  const { status, stdout, stderr } = spawnSync(nodeBin('tsc'), ['--pretty', 'false'], {
    cwd: project,
    encoding: 'utf8',
  });
  return { status, output: stdout + stderr };
}
