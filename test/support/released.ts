import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../../scripts/lib/paths.js';

/** Where in test/released each release has its fixtures. */
const FOLDERS = { '0.1.0': '.', '0.2.0': '0.2.0' };

export type Release = keyof typeof FOLDERS;
export const RELEASES = Object.keys(FOLDERS) as Release[];

export const releasedPath = (release: Release, file: string) =>
  join(root, 'test', 'released', FOLDERS[release], file);
export const releasedText = (release: Release, file: string) =>
  readFileSync(releasedPath(release, file), 'utf8');
export const surfaceOf = (release: Release) => JSON.parse(releasedText(release, 'surface.json'));

/** What the release had and today's code lacks. Additions do not count. */
export const lost = (released: string[], today: string[]) => released.filter((it) => !today.includes(it));
