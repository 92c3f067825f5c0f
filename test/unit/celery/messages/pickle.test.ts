import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { root } from '../../../../scripts/lib/paths.js';
import { PickleError, readPickledResult } from '../../../../src/celery/messages/pickle/index.js';
import { parseJson, stringifyJson } from '../../../../src/common/json.js';

const { plain, refused } = JSON.parse(readFileSync(join(root, 'test/support/pickles.json'), 'utf8')) as {
  plain: { name: string; json: string[]; pickles: string[] }[];
  refused: { why: string; pickles: string[] }[];
};
const readPickle = (bytes: Buffer) => readPickledResult(bytes, 'SUCCESS');
const decoded = (pickle: string) => Buffer.from(pickle, 'base64');
const written = (opcodes: string) => Buffer.from(`\x80\x04${opcodes}.`, 'latin1');
const samples = plain.flatMap(({ pickles }) => pickles.map(decoded));

test.each(plain)('$name: every protocol reads as the JSON that Python writes', ({ json, pickles }) => {
  expect(pickles.map((pickle) => decoded(pickle)[1])).toEqual([2, 3, 4, 5]);
  expect(pickles.map(decoded).map(readPickle)).toEqual(json.map((text) => parseJson(text)));
});

test.each(refused)('refused at every protocol: $why', ({ why, pickles }) => {
  for (const pickle of pickles) expect(() => readPickle(decoded(pickle))).toThrow(why);
});

test('__proto__ stays a key', () => {
  const value = readPickle(written('}\x8c\x09__proto__}\x8c\x01aK\x01ss'));
  expect(stringifyJson(value)).toBe('{"__proto__":{"a":1}}');
  expect(Object.getPrototypeOf(value)).toBe(Object.prototype);
});

test('a tuple as a key is written as JSON', () => {
  expect(readPickle(written('}K\x01\x8c\x01a\x86Ns'))).toEqual({ '[1,"a"]': null });
});

test('a grid that shares one row is not taken for an attack', () => {
  const row = `](${'K\x00'.repeat(1000)}e\x94`;
  const grid = readPickle(written(`](${row}${'h\x00'.repeat(999)}e`)) as number[][];
  expect([grid.length, grid[999]!.length]).toEqual([1000, 1000]);
});

const deepByMemo = `(N\x94${Array.from({ length: 200 }, (_, at) => `h${String.fromCharCode(at)}\x85\x85\x85\x94`).join('')}t`;

test.each([
  ['a text that claims 2^64 bytes', written(`\x8d${'\xff'.repeat(8)}`), 'damaged'],
  ['an integer that claims 4 GB', written('\x8b\xff\xff\xff\xff'), 'damaged'],
  ['a reference to nothing', written('j\xff\xff\xff\xff'), 'damaged'],
  ['a key with no value', written('}(Nu'), 'damaged'],
  ['deep nesting', written(`N${'\x85'.repeat(100_000)}`), 'nested too deeply'],
  ['deep nesting through the memo', written(deepByMemo), 'nested too deeply'],
  ['keys that double their escapes', written(`${'}'.repeat(60)}\x8c\x01"${'Ns'.repeat(60)}`), 'too often'],
  ['a repeated text', written(`(X\0\0\x01\0${'x'.repeat(65_536)}\x94${'h\0'.repeat(9999)}t`), 'too often'],
  ['a persistent id', written('NQ'), 'unsupported opcode 0x51'],
  ['protocol 0', Buffer.from('I1\n.'), 'protocol 2 to 5'],
  ['protocol 6', Buffer.from('\x80\x06N.', 'latin1'), 'protocol 2 to 5'],
])('%s ends in a quick error', (_name, pickle, why) => {
  const began = performance.now();
  expect(() => readPickle(pickle)).toThrow(why);
  expect(performance.now() - began).toBeLessThan(3000);
});

test('a pickle that was cut short is never read as a value', () => {
  for (const pickle of samples.filter(({ length }) => length < 200)) {
    for (let end = 0; end < pickle.length; end++) {
      expect(() => readPickle(pickle.subarray(0, end))).toThrow(PickleError);
    }
  }
});

test('a mutated pickle gives JSON or a PickleError', () => {
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 4 });
  const property = fc.property(fc.constantFrom(...samples), edits, (sample, changes) => {
    const pickle = Buffer.from(sample);
    for (const [at, byte] of changes) pickle[at % pickle.length] = byte;
    try {
      parseJson(stringifyJson(readPickle(pickle)));
    } catch (error) {
      if (!(error instanceof PickleError)) throw error;
    }
  });
  expect(fc.check(property, { seed: 4, numRuns: 10_000 })).toMatchObject({ failed: false });
});
