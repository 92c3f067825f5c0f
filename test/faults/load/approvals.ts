import { setTimeout as sleep } from 'node:timers/promises';
import { ANN } from '../../support/operator.js';
import { SECOND_OPERATOR } from '../harness/manifest.js';
import { BACKOFF_MS, type Agents, type Attempt } from './agents.js';
import type { RandomChoices } from './mix.js';

/** Actions that race on one approval request, through different replicas. With no action, the request expires. */
const CONCURRENT_ACTIONS = [
  ['approve', 'approve'],
  ['approve', 'approve'],
  ['approve', 'approve'],
  ['approve', 'deny'],
  ['deny', 'approve'],
  ['cancel', 'approve'],
  ['deny'],
  [],
];

export async function decide({ bridges }: Agents, replica: number, attempt: Attempt, verb: string) {
  const status = await bridges.decide(replica, replica ? SECOND_OPERATOR : ANN, verb, attempt.token!);
  (attempt.decisions ??= []).push({ verb, status });
}

export async function requestApproval(agents: Agents, { options, roll, first, second }: RandomChoices) {
  const attempt = await agents.start(first, 'needs_approval', options);
  if (attempt.start !== 'accepted') return sleep(BACKOFF_MS);
  await Promise.all(
    CONCURRENT_ACTIONS[Math.floor(roll * CONCURRENT_ACTIONS.length)]!.map((verb, index) => {
      const replica = (second + index) % 2;
      return verb === 'cancel' ? agents.cancel(replica, attempt) : decide(agents, replica, attempt, verb);
    }),
  );
}
