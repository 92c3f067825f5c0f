import { expect, test } from '@jest/globals';
import { showValue } from '../../../src/manifest/format.js';

test.each([['headers'], ['fixed'], ['headers', 'x']])(
  'a value under %s is never quoted in an error',
  (...keys) => {
    expect(showValue('Bearer abc', ['tools', 'run', ...keys])).toBe('a string (not shown)');
  },
);

test('any other value is', () => {
  expect(showValue('abc', ['tools', 'headers', 'queue'])).toBe('"abc"');
});
