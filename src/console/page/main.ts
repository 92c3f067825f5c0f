import type { Overview, QueueReport, QueueRow } from '../api-types.js';
import { api, ApiError, messageOf, poll, session } from './api.js';
import { byId, el, fill, time } from './dom.js';
import { JobDialog } from './job-dialog.js';
import { JobList } from './job-list.js';
import { ApprovalList } from './approval-list.js';

const JOBS_POLL_INTERVAL_MS = 1000;
const QUEUES_POLL_INTERVAL_MS = 5000;

function showSignIn(reason?: string): void {
  session.end();
  byId<HTMLDialogElement>('job').close();
  [byId('main').hidden, byId('sign-out').hidden, byId('sign-in').hidden] = [true, true, false];
  fill(byId('operator'));
  fill(byId('refused'), reason);
  byId('token').focus();
}

function showMain({ server, operator, waiting }: Overview): void {
  if (byId('main').hidden) refreshQueues();
  [byId('main').hidden, byId('sign-out').hidden, byId('sign-in').hidden] = [false, false, true];
  fill(byId('server'), server);
  fill(byId('operator'), operator);
  document.title = `${waiting.length > 0 ? `(${waiting.length}) ` : ''}${server} console`;
}

function queueItem({ name, depth, workers, note }: QueueRow): HTMLElement {
  return el(
    'li',
    'queue',
    el('strong', '', name),
    depth !== undefined && el('span', 'badge', `${depth.toLocaleString()} queued`),
    workers?.length === 0 && el('p', 'warning', 'No worker on this queue answers remote control.'),
    ...(workers ?? []).map((worker) => el('p', 'soft', worker)),
    note !== undefined && el('p', 'soft', note),
  );
}

const refreshQueues = poll(QUEUES_POLL_INTERVAL_MS, async () => {
  try {
    const { at, queues, note } = await api<QueueReport>('queues');
    const remark = note ?? (queues.length === 0 && 'No queues.');
    fill(byId('queues'), ...queues.map(queueItem), remark && el('li', 'queue soft', remark));
    fill(byId('queues-at'), 'as of ', time(at));
  } catch (error) {
    fill(byId('queues'), el('li', 'queue soft', messageOf(error)));
  }
});

const refresh = poll(JOBS_POLL_INTERVAL_MS, async () => {
  const [requestedAt, { cursor }, { limit }] = [performance.now(), jobs, approvals];
  try {
    const overview = await api<Overview>(`overview?requests=${limit}&cursor=${cursor}`);
    showMain(overview);
    if (limit === approvals.limit) await approvals.update(overview, requestedAt);
    if (cursor === jobs.cursor) jobs.update(overview);
    await dialog.update();
    fill(byId('outage'));
  } catch (error) {
    const refused = error instanceof ApiError && error.status === 401;
    fill(byId('outage'), !refused && `What is shown may be out of date. ${messageOf(error)}`);
    if (refused) showSignIn(error.message);
  }
});

const dialog = new JobDialog(refresh);
const jobs = new JobList(refresh, (row) => dialog.open(row));
const approvals = new ApprovalList(refresh);

byId('sign-in').onsubmit = (event) => {
  event.preventDefault();
  const input = byId<HTMLInputElement>('token');
  const token = input.value.trim();
  input.value = '';
  if (!/^[!-~]+$/.test(token)) return showSignIn('A token has only ASCII characters, and no spaces.');
  session.begin(token);
  refresh();
};
byId('sign-out').onclick = () => {
  session.end();
  location.reload();
};

if (session.token() === null) showSignIn();
else refresh();
