import type { Detail, Row } from '../api-types.js';
import { api, messageOf } from './api.js';
import { badge, progressBar, block, byId, el, definitionList, fill, time } from './dom.js';
import { disableBriefly } from './layout-shift.js';

/** A job's details. The buttons are above the changing content, so they never move. */
export class JobDialog {
  private readonly dialog = byId<HTMLDialogElement>('job');
  private readonly cancel = byId('cancel');
  private token = '';
  private needsRefresh = false;

  constructor(private readonly refresh: () => void) {
    byId('close').onclick = () => this.dialog.close();
    this.cancel.onclick = () => {
      if (this.cancel.ariaDisabled === 'true') return;
      fill(byId('job-problem'));
      api(`jobs/${this.token}/cancel`, {}).then(refresh, (error) =>
        fill(byId('job-problem'), messageOf(error)),
      );
    };
  }

  open({ token, tool }: Row): void {
    [this.token, this.needsRefresh, this.cancel.ariaDisabled] = [token, true, 'true'];
    fill(byId('job-title'), tool);
    fill(byId('job-problem'));
    fill(byId('job-body'), 'Loading…');
    disableBriefly(this.cancel);
    this.dialog.showModal();
    this.refresh();
  }

  /** A finished job is fetched only once, since its result may be large. */
  async update(): Promise<void> {
    if (!this.dialog.open || !this.needsRefresh) return;
    const { token } = this;
    const job = await api<Detail>(`jobs/${token}`).catch(messageOf);
    if (token !== this.token) return;
    if (typeof job === 'string') return fill(byId('job-body'), el('p', 'problem', job));
    [this.needsRefresh, this.cancel.ariaDisabled] = [job.open, String(!job.open)];
    const events = job.timeline.map(({ at, event, text }) =>
      el('li', '', el('span', 'soft', at && time(at)), el('strong', '', event), el('span', '', text)),
    );
    fill(
      byId('job-body'),
      definitionList({
        Status: badge(job),
        Caller: job.caller,
        Token: el('code', '', token),
        Queue: job.request?.queue,
        Countdown: job.request?.countdown,
        Headers: job.request?.headers,
        Note: job.request?.problem ?? job.message,
      }),
      progressBar(job),
      el('div', '', el('h4', '', 'Timeline'), el('ol', 'timeline', ...events)),
      ...job.blocks.map(block),
    );
  }
}
