import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { LazyConnection } from '../../../../src/common/connection/lazy-connection.js';
import { defer } from '../../../support/cleanup.js';

const linkThat = (open: () => Promise<string>) => new LazyConnection('server', { open, close: () => {} });

test('the time that loading a driver takes does not make a server look silent', async () => {
  const link = linkThat(async () => {
    await sleep(1);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2200);
    return sleep(20, 'connected');
  });
  expect(await link.get()).toBe('connected');
});

test('a server that is silent is given up on', async () => {
  // The attempt outlives get(). Left pending, its timeout would keep Jest's worker from exiting.
  const attempt = new Promise<string>((resolve) => defer(() => resolve('late')));
  await expect(linkThat(() => attempt).get()).rejects.toThrow('does not answer');
});
