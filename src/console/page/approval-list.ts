import type { Detail, Overview } from '../api-types.js';
import { api, ApiError } from './api.js';
import { ApprovalCard } from './approval-card.js';
import { byId, fill, setVisible } from './dom.js';
import { wouldShiftLayout } from './layout-shift.js';

const PAGE_SIZE = 20;
const RECHECK_INTERVAL_MS = 15_000;

async function detail(token: string): Promise<Detail | undefined> {
  return api<Detail>(`jobs/${token}`).catch((error: unknown) => {
    if (error instanceof ApiError && error.status === 404) return undefined;
    throw error;
  });
}

/** The jobs awaiting approval. A refresh only appends cards; only the operator removes them. */
export class ApprovalList {
  /** How many undecided cards are shown at most. */
  limit = PAGE_SIZE;
  private readonly list = byId('requests');
  private readonly cards = new Map<string, ApprovalCard>();
  private userRequested = true;

  constructor(private readonly refresh: () => void) {
    byId('more-requests').onclick = () => {
      [this.limit, this.userRequested] = [this.undecided() + PAGE_SIZE, true];
      byId('requests-title').focus();
      refresh();
    };
    byId('clear').onclick = () => {
      for (const [token, card] of this.cards)
        if (card.done && this.cards.delete(token)) card.element.remove();
      byId('requests-title').focus();
      refresh();
    };
  }

  /** `requestedAt` is when the overview was requested. A card that was checked or decided since then is left alone. */
  async update({ waiting, moreWaiting, blocked }: Overview, requestedAt: number): Promise<void> {
    const count = `${waiting.length}${moreWaiting ? '+' : ''} waiting`;
    fill(byId('count'), count);
    byId('count').classList.toggle('waiting', waiting.length > 0);
    await Promise.all(
      [...this.cards].map(async ([token, card]) => {
        if (card.checkedAt > requestedAt) return;
        if (waiting.includes(token)) return card.showWaiting(blocked.includes(token));
        // The job may still be waiting, pushed off the list by newer ones.
        if (card.done || (moreWaiting && requestedAt - card.checkedAt < RECHECK_INTERVAL_MS)) return;
        const job = await detail(token);
        if (card.checkedAt > requestedAt) return;
        card.checkedAt = requestedAt;
        if (!job?.request) card.showVerdict(job?.verdict ?? 'No longer awaiting approval');
      }),
    );
    const unseen = (): string[] => waiting.filter((token) => !this.cards.has(token)).reverse();
    await this.add(unseen().slice(0, Math.max(0, this.limit - this.undecided())));
    setVisible(byId('more-requests'), moreWaiting || unseen().length > 0);
    setVisible(byId('clear'), this.undecided() < this.cards.size);
  }

  private async add(tokens: string[]): Promise<void> {
    const { userRequested } = this;
    const mustDefer = (): boolean => !userRequested && wouldShiftLayout(this.list, 'bottom');
    this.userRequested = false;
    const jobs = mustDefer() ? [] : await Promise.all(tokens.map(detail));
    if (mustDefer()) return;
    for (const job of jobs) {
      if (!job?.request) continue;
      const card = new ApprovalCard(job, this.refresh);
      this.cards.set(job.token, card);
      this.list.append(card.element);
    }
  }

  private undecided(): number {
    return [...this.cards.values()].filter((card) => !card.done).length;
  }
}
