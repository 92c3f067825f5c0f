import { isoTime, joinSentences } from '../../common/text.js';
import type { BlindSpot, TaskLocation, QueueInfo, LocateResult, Liveness } from '../observation.js';

const holding = ({ queue, length }: QueueInfo): string =>
  `the queue "${queue}", which holds ${length} message${length === 1 ? '' : 's'}`;

function unconsumed({ queue, consumers }: QueueInfo): string | undefined {
  const doubt = consumers === 'unheard' ? ', unless one has remote control turned off' : '';
  return consumers && `No worker consumes the queue "${queue}"${doubt}. Nothing in it starts until one does.`;
}

export function describeLocation(place: TaskLocation): string | undefined {
  switch (place.at) {
    case 'running':
      return undefined;
    case 'waiting':
      return `The worker ${place.worker} has taken the job, and will get to it when a slot is free.`;
    case 'scheduled':
      return `The worker ${place.worker} holds the job until its time has come.`;
    case 'queue':
      return joinSentences(`The job is in ${holding(place)}.`, unconsumed(place));
    case 'unacknowledged':
      return (
        'A worker took the job and does not report it. It may be running it, or holding it for a delay or a rate ' +
        'limit. If that worker is gone, the broker gives the job to another after its visibility timeout.'
      );
    case 'replaced':
      return 'The task has replaced itself with other tasks, which are under way. The job ends when they do.';
    case 'elsewhere':
      return place.message;
  }
}

function blindSpot(spot: BlindSpot): string | undefined {
  switch (spot.in) {
    case 'queue':
      return joinSentences(`It may be in ${holding(spot)} and cannot be searched.`, unconsumed(spot));
    case 'backlog':
      return joinSentences(`It may be in ${holding(spot)}, too many to search each time.`, unconsumed(spot));
    case 'unacknowledged':
      return 'It may be among the messages that workers hold, which are too many to search each time.';
    case 'unknown queue':
      return 'The bridge cannot find the queue that it was routed to, and it may be in there.';
    case 'silent worker':
      return 'Not every worker answers, as a busy solo worker or one without remote control cannot, so one of them may be running the job.';
    case 'no control':
      return 'No worker of its queue listens for questions. Either none is up, or one without remote control may be running the job.';
    case 'no channel':
      return 'The bridge cannot ask the workers on this broker, so one of them may be running the job.';
    case 'rate limit':
      return 'Its task has a rate limit, and a worker does not report a job that waits for that.';
    case 'retry':
      return 'Its retry may be waiting out a delay or be in another queue, where the bridge cannot look.';
  }
}

const SIGNS: Record<Liveness['sign'], string> = {
  sent: 'it was handed to the broker',
  reported: 'its task had reported a state',
  running: 'it was running',
  waiting: 'it was waiting',
  scheduled: 'it was waiting for its time',
  queue: 'it was in its queue',
  unacknowledged: 'a worker had taken it',
  replaced: 'tasks that replace it were under way',
  elsewhere: 'its queue knew of it',
};

function lastSign({ sign, signAt, worker }: Liveness, holder: LocateResult['holder']): string {
  const where = worker && ['running', 'waiting', 'scheduled'].includes(sign) ? ` on ${worker}` : '';
  const since = holder === 'gone' ? ', which has since stopped answering or restarted' : '';
  return `The last sign of it was at ${isoTime(signAt)}, when ${SIGNS[sign]}${where && where + since}.`;
}

export function awaitingRetry(at: number): string {
  return `Its next attempt is due by ${isoTime(at)}.`;
}

export function outOfSight(
  trail: Liveness,
  { blind = [], holder }: LocateResult,
  deadline: number,
): string | undefined {
  return joinSentences(
    'The job is out of sight: no worker that answers reports it, and it has left no outcome.',
    lastSign(trail, holder),
    ...blind.map(blindSpot),
    blind.length === 0 &&
      'The bridge cannot see a worker that is shutting down or cut off, nor running tasks that the job has replaced itself with.',
    `Do not start it again yet. With no new sign, the bridge gives up on it at about ${isoTime(deadline)}.`,
  );
}

export function givenUp(trail: Liveness, { blind = [], holder }: LocateResult): string {
  return [
    'The job left no outcome, and the bridge has given up waiting for one. It may have run in part or in full.',
    lastSign(trail, holder),
    ...blind.map(blindSpot),
    'Check what it has done before starting it again.',
  ].join(' ');
}

export const DISCARDED_BY_WORKER =
  'The job was stopped: a worker dropped it instead of starting it, or its next attempt.';
