import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { root } from '../../scripts/lib/paths.js';

const read = (...parts: string[]) => readFileSync(join(root, ...parts), 'utf8');

test("the wheel's build installs every package that the source imports", () => {
  const needs = /^BUILD_DEPENDENCIES = \(([^)]*)\)/m.exec(read('python-package', 'build_hook.py'))![1]!;
  const installed = [
    ...Object.keys(JSON.parse(read('package.json')).dependencies),
    ...needs.match(/[@\w/-]+/g)!,
  ];
  const imported = readdirSync(join(root, 'src'), { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.ts'))
    .flatMap(
      (file) =>
        read('src', file).match(/(?<=\} from '|^import \w+ from '|import\(')[@\w][^':]*(?=')/gm) ?? [],
    );
  expect(imported).toContain('jsonc-parser');
  expect(imported.filter((name) => !installed.some((it) => name.startsWith(it)))).toEqual([]);
});
