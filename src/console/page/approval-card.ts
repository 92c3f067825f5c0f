import type { Detail } from '../api-types.js';
import { api, messageOf } from './api.js';
import { block, el, definitionList, fill, setVisible, time } from './dom.js';
import { disableBriefly } from './layout-shift.js';

/** One job awaiting approval. The card is rendered once, and no refresh changes its size. */
export class ApprovalCard {
  readonly element: HTMLElement;
  done = false;
  /** When the job's approval status was last confirmed. Infinity while a decision is being sent. */
  checkedAt = performance.now();
  private readonly reason = Object.assign(el('input', ''), { maxLength: 2000, autocomplete: 'off' });
  private readonly buttons = {
    approve: el('button', 'primary', 'Approve'),
    deny: el('button', 'danger', 'Deny'),
  };
  private readonly verdict = Object.assign(el('p', 'verdict'), { role: 'status' });
  private readonly problem = Object.assign(el('p', 'problem'), { role: 'alert' });
  /** Why the request could not be approved when the card was rendered. */
  private readonly refusal: HTMLElement;
  private wasBlocked = false;

  constructor(
    private readonly job: Detail,
    private readonly onDecided: () => void,
  ) {
    const { tool, caller, createdAt, request, blocks, token } = job;
    const actions = el('div', 'actions', this.buttons.deny, this.buttons.approve, this.verdict);
    this.refusal = el('p', 'problem', request?.problem && `Cannot be approved. ${request.problem}`);
    this.element = el(
      'article',
      'card request',
      el('h3', '', tool),
      this.refusal,
      definitionList({
        Caller: caller,
        Task: request?.tasks,
        Queue: request?.queue,
        Countdown: request?.countdown,
        Headers: request?.headers,
        Asked: time(createdAt),
        Expires: request && time(request.expiresAt),
        Token: el('code', '', token),
      }),
      ...blocks.map(block),
      !!request?.fixed && el('p', 'soft', `The manifest adds: ${request.fixed}`),
      el('label', '', 'Reason (if you deny, the agent reads it)', this.reason),
      actions,
      this.problem,
    );
    this.element.ariaLabel = `${tool}, asked for by ${caller}`;
    for (const verb of ['approve', 'deny'] as const)
      this.buttons[verb].onclick = () => void this.decide(verb);
    disableBriefly(actions);
  }

  /** Without a verdict the job awaits approval again, as after the broker refused the message. */
  showVerdict(verdict: string | undefined, text = verdict): void {
    this.done = verdict !== undefined;
    this.element.classList.toggle('done', this.done);
    this.verdict.title = text ?? '';
    fill(this.verdict, text);
    this.lock(this.done);
  }

  /** The notice takes the verdict's place, which has a fixed size. The Approve button then gives the reason. */
  showWaiting(blocked: boolean): void {
    this.showVerdict(undefined, blocked ? 'Cannot be approved' : undefined);
    if (this.wasBlocked && !blocked) setVisible(this.refusal, false);
    this.wasBlocked = blocked;
  }

  /** Uses `aria-disabled`, because `disabled` would drop the focus. */
  private lock(locked: boolean): void {
    for (const button of Object.values(this.buttons)) button.ariaDisabled = String(locked);
  }

  private async decide(verb: 'approve' | 'deny'): Promise<void> {
    if (this.done || this.checkedAt === Infinity) return;
    this.checkedAt = Infinity;
    this.lock(true);
    try {
      const job = await api<Detail>(`jobs/${this.job.token}/${verb}`, { reason: this.reason.value });
      this.showVerdict(job.verdict);
      fill(this.problem);
    } catch (error) {
      fill(this.problem, messageOf(error));
      this.lock(false);
    }
    this.checkedAt = performance.now();
    this.onDecided();
  }
}
