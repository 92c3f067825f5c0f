import { describe, expect, test } from '@jest/globals';
import { readState, withoutValue } from '../../../../src/celery/results/state/index.js';
import type { Json } from '../../../../src/common/json.js';

const read = (status: string | null, result: Json, traceback: string | null = null) =>
  readState('t', { status, result, traceback, children: [] });

describe('progress', () => {
  test.each<[Json, number]>([
    [{ current: '1', total: '4' }, 0.25],
    [{ pending: false, current: 1, total: 3, percent: 33.33, description: '' }, 1 / 3],
    [{ done: 0, total: 3 }, 0],
    [{ processed: 30, total: 60, step: 1 }, 0.5],
    [{ completed: 2, count: 8 }, 0.25],
    [{ count: 2, total: 8 }, 0.25],
    [{ step: 1, steps: 5 }, 0.2],
    [{ step: 1, total: 5 }, 0.2],
    [{ step: 1, total_steps: 5, total: 900 }, 0.2],
    [{ step: '2/5' }, 0.4],
    [{ step: 1, total_steps: 5, progress: 35 }, 0.35],
    [{ currentPage: 2, totalPages: 5 }, 0.4],
    [{ rows_done: 2, rows_total: 5 }, 0.4],
    [{ batch: 2, total_batches: 5 }, 0.4],
    [{ percent: '45%' }, 0.45],
    [{ percent: 1 }, 0.01],
    [{ percent_complete: 5, cpu_percent: 90 }, 0.05],
    [{ progress: 1, total: 4 }, 0.25],
    [{ progress: 0.5, total: 4 }, 0.5],
    [{ progress: 50, total: 4 }, 0.5],
    [{ progress: 50, processed: 100, total: 200 }, 0.5],
    [{ progress: '45' }, 0.45],
    [{ progress: '3 of 4' }, 0.75],
    [{ progress: { current: 1, total: 4 } }, 0.25],
    [{ data: { progress: { percent: 10 } } }, 0.1],
    [0.3, 0.3],
    [30, 0.3],
    ['45 %', 0.45],
  ])('%j is %d', (meta, progress) => {
    expect(read('PROGRESS', meta).progress).toBe(progress);
  });

  test.each<[Json]>([
    [{ progress: 1 }],
    [{ progress: 250 }],
    [{ progress: -1 }],
    [{ progress: '' }],
    [{ progress: 'NaN' }],
    [{ progress: '1/2/2024' }],
    [{ current: 50 }],
    [{ current: 5, total: 4, step: 1 }],
    [{ current: 5, total: 0, percent: 0 }],
    [{ done: true, total: 4 }],
    [{ step: 3, count: 120 }],
    [{ price: 3, total_price: 10 }],
    [{ processed: 3, total_bytes: 10 }],
    [{ epoch: 1, total_epochs: 10, batch: 9, total_batches: 10 }],
    [{ cpu_percent: 90 }],
    [{ disk: { current: 9, total: 10 } }],
    [{ status: 'prices are up 5%' }],
    [[1, 4]],
    [1],
    [null],
  ])('%j shows none', (meta) => {
    expect(read('PROGRESS', meta).progress).toBeUndefined();
  });

  test.each<[string | null, Json, string, Json | undefined]>([
    [null, null, 'RUNNING', undefined],
    ['PENDING', null, 'PENDING', undefined],
    ['PENDING', { stage: 'a' }, 'RUNNING', { stage: 'a' }],
    ['RECEIVED', { stage: 'a' }, 'PENDING', undefined],
    ['STARTED', { pid: 1, hostname: 'w' }, 'RUNNING', undefined],
    ['STARTED', { pid: 1, stage: 'a' }, 'RUNNING', { pid: 1, stage: 'a' }],
  ])('%s with %j is %s', (state, meta, status, metadata) => {
    const stored = read(state, meta);
    expect([stored.status, stored.metadata, stored.error]).toEqual([status, metadata, undefined]);
  });
});

const exception = (exc_type: string, exc_message: Json, exc_module = 'builtins') => ({
  exc_type,
  exc_message,
  exc_module,
});
const trace = (...ends: string[]) =>
  ends
    .map((end) => `Traceback (most recent call last):\n  File "app.py", line 1, in run\n    go()\n${end}\n`)
    .join('\nDuring handling of the above exception, another exception occurred:\n\n');
const wrapped = (args: Json[], repr: string) =>
  exception('UnpickleableExceptionWrapper', ['app', 'Oops', args, repr]);

describe('exceptions', () => {
  test.each<[Json, string | null, string, string]>([
    [exception('OSError', [28, 'Disk full']), null, 'OSError', '[Errno 28] Disk full'],
    [exception('ValueError', [28, 'x']), null, 'ValueError', '28, x'],
    [exception('Reject', [null, false], 'celery.exceptions'), null, 'Reject', 'Reject'],
    [exception("<class 'app.Oops'>", 'bad'), null, 'Oops', 'bad'],
    [wrapped([], 'Oops()'), null, 'Oops', 'Oops'],
    [wrapped([1, 'a'], "Oops(1, 'a')"), null, 'Oops', "(1, 'a')"],
    [wrapped([7], 'Oops(7)'), trace('app.Oops: error 7'), 'Oops', 'error 7'],
    [exception('ValueError', ['bad']), trace('app.Narrow: bad'), 'Narrow', 'bad'],
    [exception('KeyError', ['b']), trace("KeyError: 'a'", "KeyError: 'b'"), 'KeyError', "'b'"],
    [exception('ChordError', ['part failed']), trace('ValueError: other'), 'ChordError', 'part failed'],
    [exception('Oops', [{ a: null }]), trace("Oops: {'a': None}"), 'Oops', '{"a":null}'],
    [exception('DbError', ['locked']), trace("DbError: locked\n[parameters: ('x',)]"), 'DbError', 'locked'],
    [
      exception('Oops', [trace('Oops: a', 'Oops: b')]),
      trace(`Oops: ${trace('Oops: a', 'Oops: b')}`),
      'Oops',
      trace('Oops: a', 'Oops: b'),
    ],
    [exception('Group', ['two']), '  + Exception Group Traceback\n  | Group: two (2)\n', 'Group', 'two'],
    [null, trace('app.run.<locals>.Oops: a\nb'), 'Oops', 'a\nb'],
  ])('%# %j', (value, traceback, type, message) => {
    expect(read('FAILURE', value, traceback).error).toMatchObject({ type, message });
  });

  test("a traceback's text is shortened, and no cut lets a password through", () => {
    const tail = `hunter2@db/${'x'.repeat(7985)}`;
    const { error } = read('FAILURE', exception('Oops', [1]), trace(`Oops: postgres://app:${tail}`));
    expect(error?.message).toMatch(/^postgres:\/\/app:\*\*\*@db\/x+… \(\d+ characters in all\)$/);
    expect([error?.traceback?.length, error?.traceback?.includes('hunter2')]).toEqual([8000, false]);
  });

  test("an app's class with the name of one of Celery's is not explained", () => {
    expect(read('FAILURE', exception('TimeLimitExceeded', [], 'app')).message).toBeUndefined();
  });

  test.each<[Json, string | null, RegExp]>([
    [
      exception('Oops', ['mine']),
      trace('Oops: other', 'celery.exceptions.Retry: Retry in 1s'),
      /Oops: mine\.$/,
    ],
    [exception('Retry', ['Retry(...)', null, null], 'celery.exceptions'), null, /^The worker interrupted/],
    [{ attempt: 2 }, null, /^The task reports a retry: \{"attempt":2\}\.$/],
  ])('a retry with %j', (value, traceback, message) => {
    expect(read('RETRY', value, traceback).message).toMatch(message);
  });

  test('a retry whose exception cannot be decoded keeps its delay', () => {
    const traceback = trace('celery.exceptions.Retry: Retry in 30s: Oops()');
    expect(withoutValue('t', { status: 'RETRY', traceback }, 'why')).toEqual({
      token: 't',
      status: 'RETRYING',
      retryMs: 30_000,
    });
  });
});
