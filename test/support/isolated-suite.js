// For suites that install other people's programs and run them offline.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** The arguments of `unshare` that go before a command. */
export const LOOPBACK_ONLY = ['--map-root-user', '--net', 'sh', '-c', 'ip link set lo up && exec "$@"', 'sh'];

/**
 * @param {string} list The file that names the packages.
 * @param {string} folder
 * @param {() => void} install
 */
export function unlessInstalled(list, folder, install) {
  const [wanted, stamp] = [readFileSync(list, 'utf8'), join(folder, '.installed')];
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === wanted) return;
  console.error(`Installing ${list}...`);
  install();
  writeFileSync(stamp, wanted);
}
