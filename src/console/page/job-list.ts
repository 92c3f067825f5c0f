import type { Overview, Row } from '../api-types.js';
import { badge, progressBar, byId, el, fill, setVisible, time } from './dom.js';
import { wouldShiftLayout } from './layout-shift.js';

/** One page of jobs. Rows have a fixed height, and do not move while the pointer or the focus is among them. */
export class JobList {
  private readonly list = byId('jobs');
  private rows = new Map<string, HTMLButtonElement>();
  private readonly cursors: string[] = [];
  private next: string | undefined;
  private userRequested = true;

  constructor(
    refresh: () => void,
    private readonly open: (row: Row) => void,
  ) {
    const on = (id: string, turn?: () => unknown): void => {
      byId(id).onclick = () => {
        turn?.();
        [this.userRequested, this.next] = [true, undefined];
        byId('jobs-title').focus();
        refresh();
      };
    };
    on('more-jobs');
    on('newer', () => this.cursors.pop());
    on('older', () => this.next && this.cursors.push(this.next));
  }

  get cursor(): string {
    return this.cursors.at(-1) ?? '';
  }

  update({ jobs, next }: Overview): void {
    const changed = jobs.map(({ token }) => token).join() !== [...this.rows.keys()].join();
    const deferred = changed && !this.userRequested && wouldShiftLayout(this.list, 'top');
    this.userRequested = false;
    if (changed && !deferred) {
      this.rows = new Map(jobs.map((job) => [job.token, this.rows.get(job.token) ?? this.row(job)]));
      this.list.replaceChildren(...[...this.rows.values()].map((row) => el('li', '', row)));
    }
    if (!deferred) this.next = next;
    for (const [token, row] of this.rows) {
      const job = jobs.find((it) => it.token === token);
      // A job that is no longer on the server's page has out-of-date details.
      row.classList.toggle('stale', !job);
      if (!job) continue;
      const summary = el('code', 'soft', job.summary);
      const origin = el('span', 'soft', `${job.caller} · `, time(job.createdAt));
      fill(row, el('strong', '', job.tool), badge(job), summary, origin, progressBar(job));
    }
    setVisible(byId('more-jobs'), deferred);
    byId('newer').disabled = this.cursors.length === 0;
    byId('older').disabled = this.next === undefined;
  }

  private row(job: Row): HTMLButtonElement {
    return Object.assign(el('button', 'row'), { onclick: () => this.open(job), ariaHasPopup: 'dialog' });
  }
}
