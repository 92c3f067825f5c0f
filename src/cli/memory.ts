import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';

const CHECK_MS = 200;
/** What about 4,000 and 15,000 held calls take. */
const [FROM_BYTES, TO_BYTES] = [48 * 2 ** 20, 128 * 2 ** 20];

/**
 * Left alone, V8 lets garbage grow past what waiting calls really hold. Its frugal mode saves another 25 MB for a
 * third of the throughput, which pays in neither a small heap nor a huge one. A program that uses the library
 * tunes its own process.
 */
export function restrainMemory(): void {
  setFlagsFromString('--heap-growing-percent=10');
  let frugal = false;
  setInterval(() => {
    const used =
      getHeapSpaceStatistics().find((space) => space.space_name === 'old_space')?.space_used_size ?? 0;
    const pays = used > FROM_BYTES && used < TO_BYTES;
    if (pays !== frugal) setFlagsFromString(pays ? '--optimize-for-size' : '--no-optimize-for-size');
    frugal = pays;
  }, CHECK_MS).unref();
}
