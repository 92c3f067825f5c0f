import { expect, test } from '@jest/globals';
import type { Job } from '../../../../src/jobs/job.js';
import { isInFlight, isOpen, phaseOf, type Phase } from '../../../../src/jobs/state/phase.js';

const cancel = { at: 0, outcome: 'requested' } as const;
const unknown = { status: 'FAILED', error: { code: 'outcome_unknown', message: '' } } as const;

test.each<[Phase, string, Partial<Job>, open: boolean, inFlight: boolean]>([
  ['awaiting_approval', 'a request', { approval: { state: 'waiting', expiresAt: 1 } }, true, false],
  ['publishing', 'an unconfirmed job', { sending: true }, true, true],
  ['publishing', 'an unconfirmed, untracked job', { sending: true, tracked: false }, false, false],
  ['active', 'a queued job', {}, true, true],
  ['active', 'an approved job', { approval: { state: 'granted', expiresAt: 1 } }, true, true],
  ['active', 'an unconfirmed job that runs', { sending: true, status: 'RUNNING' }, true, true],
  ['untracked', 'a job with ignore_result', { tracked: false }, false, false],
  ['cancelling', 'a job with an unconfirmed cancel', { cancel, sending: true }, true, true],
  ['cancelling', 'an untracked job with an unconfirmed cancel', { cancel, tracked: false }, true, false],
  ['unresolved', 'a job that went missing', { ...unknown, cancel }, false, false],
  [
    'unresolved',
    'a failed workflow with running steps',
    { status: 'FAILED', stragglers: true },
    false,
    false,
  ],
  ['ended', 'a completed job', { status: 'COMPLETED' }, false, false],
  ['ended', 'a missing job with a late outcome', { ...unknown, late: { status: 'COMPLETED' } }, false, false],
])('%s: %s', (phase, _, fields, open, inFlight) => {
  const job = { status: 'PENDING' as const, ...fields };
  expect([phaseOf(job), isOpen(job), isInFlight(job)]).toEqual([phase, open, inFlight]);
});

test('evicted: a job whose entry is gone', () => {
  const job = { status: 'PENDING', error: { code: 'not_found', message: '' } } as const;
  expect([phaseOf(job), isOpen(job)]).toEqual(['evicted', false]);
});
