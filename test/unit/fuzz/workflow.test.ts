import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { routeFor } from '../../../src/celery/messages/routing.js';
import { toolProblems } from '../../../src/celery/tool-checks.js';
import { Workflow } from '../../../src/celery/workflow/index.js';
import { CallError } from '../../../src/common/errors.js';
import { decodeEntry, encodeEntry } from '../../../src/jobs/ledger/entry.js';
import type { AsyncToolDef } from '../../../src/jobs/tool.js';
import { workflowToken } from '../../../src/jobs/workflow.js';
import { checkTool } from '../../../src/manifest/check.js';
import { fuzz, job, jsonOf } from '../../support/fuzz.js';

const settings = { broker_url: 'redis://localhost', result_backend: 'redis://localhost' };
const inputSchema = { type: 'object', properties: { x: {} } } as const;
const any = jsonOf('$arg', '$item', '$caller', '$claim', 'x', 'task', 'chain', 'group');
const KEYS = [
  'task',
  'chain',
  'group',
  'args',
  'kwargs',
  'each',
  'headers',
  'immutable',
  'queue',
  'priority',
];
const part = fc.oneof(fc.constantFrom({ $arg: 'x' }, { $item: true }, 1), any);
const step = fc.oneof(
  fc.constant({ task: 'a' }),
  fc.constant({ task: 'a', each: { $arg: 'x' }, args: [{ $item: true }] }),
  fc.record({ task: fc.constant('a'), args: fc.array(part, { maxLength: 2 }) }),
  fc.dictionary(fc.constantFrom(...KEYS), part, { maxKeys: 2 }).map((more) => ({ task: 'a', ...more })),
);
const { node } = fc.letrec((tie) => {
  const parts = fc.array(tie('node'), { maxLength: 3 });
  const nested = fc.oneof(fc.record({ chain: parts }), fc.record({ group: parts }));
  return {
    node: fc.oneof({ maxDepth: 3 }, { weight: 8, arbitrary: step }, { weight: 8, arbitrary: nested }, any),
  };
});

test('any workflow is refused, or with any argument gives a refusal or a job that the ledger can keep', () => {
  let planned = 0;
  fuzz(
    fc.tuple(node, fc.oneof(fc.array(any, { maxLength: 3 }), any)),
    ([workflow, x]) => {
      const given = { name: 'a', inputSchema, workflow } as unknown as AsyncToolDef;
      if (checkTool(given).length > 0) return;
      const tool = { ...given, task: 'a' };
      if (toolProblems(tool, settings).length > 0) return;
      try {
        const call = { token: workflowToken(), tool, args: [], kwargs: { x } };
        const run = new Workflow(call, tool.workflow!, (it) => routeFor(it, settings), false);
        expect(run.start({ replyTo: '', ignoreResult: false }).call.token).toBe(run.ids[0]);
        expect(decodeEntry(encodeEntry({ ...job, flow: run.flow }))).toBeDefined();
        planned++;
      } catch (error) {
        if (!(error instanceof CallError)) throw error;
      }
    },
    0.4,
  );
  expect(planned).toBeGreaterThan(0);
});
