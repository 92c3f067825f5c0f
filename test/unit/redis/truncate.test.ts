import { expect, test } from '@jest/globals';
import { truncatingFilter } from '../../../src/redis/truncate.js';

const bulk = (text: string) => `$${text.length}\r\n${text}\r\n`;
const replies = (long: string) =>
  `*3\r\n${bulk('$99\r\n')}${bulk(long)}$-1\r\n:12\r\n${bulk('')}+$100\r\n${bulk(long)}${bulk('12345678')}`;

test('only long strings are cut, wherever the chunks end', () => {
  const input = Buffer.from(replies('abcdefgh\r\n$3\r\nijklmnop'));
  for (let chunkBytes = 1; chunkBytes <= input.length; chunkBytes++) {
    const output: Buffer[] = [];
    const write = truncatingFilter(8, (bytes) => output.push(bytes));
    for (let at = 0; at < input.length; at += chunkBytes) write(input.subarray(at, at + chunkBytes));
    expect(Buffer.concat(output).toString()).toBe(replies('abcdefgh'));
  }
});
