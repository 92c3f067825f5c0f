import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { root, tempDir } from '../support/index.js';

/** A bare repository of the files as they are now, committed or not. */
export async function snapshot(): Promise<string> {
  const repository = tempDir();
  const git = (...args: string[]) => promisify(execFile)('git', args, { cwd: root });
  const gitDirs = ['--git-dir', repository, '--work-tree', root];
  const author = ['-c', 'user.name=test', '-c', 'user.email=test@localhost'];
  await git('init', '--bare', repository);
  await git(...gitDirs, 'add', '--all');
  await git(...gitDirs, ...author, 'commit', '--no-gpg-sign', '-m', 'Snapshot');
  return repository;
}
