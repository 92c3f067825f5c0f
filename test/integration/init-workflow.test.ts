import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { cli } from '../support/cli.js';
import { testPython } from '../support/fixture.js';
import { tempDir } from '../support/index.js';

const BODIES = {
  a_chord: 'return chord([add.s(1, 2)], total.s())()',
  a_header: 'return celery.chord([add.s(1, 2)])(total.s())',
  a_pipe: 'return (add.s(1, 2) | add.s(3))()',
  a_name: 'work = group([add.s(1, 2)]); result = work(); return result',
  a_delay: 'return add.delay(1, 2) if app else None',
  an_id: 'result = add.apply_async((1, 2)); return result.id',
  not_returned: 'add.delay(1, 2); return 1',
  not_pending: 'return add.delay(1, 2).get()',
  not_sent: 'return group([add.s(1, 2)])',
  not_its_own: 'return len([lambda: add.delay(1, 2)])',
};
const APP = `import celery
from celery import chord, group
app = celery.Celery(broker="redis://127.0.0.1:1")
@app.task
def add(x: int, y: int): return x + y
@app.task(bind=True)
def total(self, numbers: list[int]): return sum(numbers)
${Object.entries(BODIES)
  .map(([name, body]) => `@app.task\ndef ${name}(): ${body}`)
  .join('\n')}`;

function project(backend = '') {
  const cwd = tempDir();
  writeFileSync(join(cwd, 'work.py'), APP);
  const env = { CELERY_RESULT_BACKEND: backend };
  return {
    manifest: join(cwd, 'tasks.yaml'),
    init: (...flags: string[]) => cli(['init', '-A', 'work', '--python', testPython, ...flags], { cwd, env }),
  };
}

test.each([
  ['redis://127.0.0.1:1', 'TODO: add follow: true'],
  ['db+sqlite:///results.db', 'follow needs workers of Celery 5.7'],
  ['rpc://', 'declare it as a workflow'],
])('with results in %s, a task that returns its work gets the comment "%s"', async (backend, comment) => {
  const { init, manifest } = project(backend);
  expect(await init()).toMatchObject({ code: 0, stdout: expect.not.stringContaining('Make these edits') });
  const advised = readFileSync(manifest, 'utf8').matchAll(new RegExp(`${comment}.*\\n {2}(\\w+):`, 'g'));
  expect([...advised].map(([, name]) => name)).toEqual(
    Object.keys(BODIES)
      .filter((name) => !name.startsWith('not_'))
      .sort(),
  );
});

test('--check compares each step with its task', async () => {
  const { init, manifest } = project();
  const check = (last: object) => {
    const chain = [{ task: 'work.add', each: [1, 2], args: [{ $item: true }, 1] }, last];
    writeFileSync(manifest, JSON.stringify({ tools: { sum: { workflow: { chain } } } }));
    return init('--check');
  };
  expect((await check({ task: 'work.total' })).code).toBe(0);
  expect(await check({ task: 'work.total', args: [[1]] })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('sum.workflow.chain.1: it gives 2 by position, but the task takes 1'),
  });
});
