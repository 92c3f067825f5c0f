// The SQL that writes, reads and expires jobs.
import { INTERVALS } from '../../intervals.js';
import type { Job } from '../../job.js';
import { slotExpiresAt } from '../../limits.js';
import { isUnfinished, phaseOf } from '../../state/phase.js';
import { encodeEntry } from '../entry.js';
import { dueAt, position, type Admission, type Scope } from '../ledger.js';
import type { Request } from './connection.js';
import type { Namespace } from './namespace.js';
import { commaList, fromNow, interval, raw, sql, type Row, type Sql, type Term } from './sql.js';

/** The most rows that one sweep deletes from a table. */
export const SWEEP_ROWS = 1000;

/** The `server` of a deleted job's row. A real name is URL-encoded, and so has no space. */
const TOMBSTONE = 'deleted job';
/** Far longer than a pooler or a network holds a statement back. */
const TOMBSTONE_MS = 3_600_000;

export function get({ names, server }: Namespace, tokens: string[]): Request {
  // Unlike "=", IS NOT DISTINCT FROM cannot use an index, which keeps the planner to the primary key.
  const statement = (parts: Sql[]): Sql => sql`
    SELECT token, entry FROM ${names.jobs} WHERE token = ANY (${parts.reduce((all, part) => sql`${all} || ${part}`)})
    AND server IS NOT DISTINCT FROM ${server} AND expires_at > clock_timestamp()`;
  return { sql: sql`${tokens}::text[]`, merge: { key: 'get', statement } };
}

/** The arguments that both stored functions take. */
function stateOf(job: Job): Term[] {
  const now = Date.now();
  const times = [job.expiresAt, dueAt(job, now)].map((time) => interval(time - now));
  return [job.revision, phaseOf(job) === 'awaiting_approval', ...times, encodeEntry(job)];
}

const rowForEach = (calls: Sql[]): Sql => sql`VALUES ${commaList(calls)}`;

/** The result of one stored function, among the rows of a batch of `admit` or `replace` calls. */
export const resultOf = (call: number, rows: Row[]): unknown =>
  rows.find(({ column1 }) => column1 === String(call))!.column2;

/** `call` numbers the request for `resultOf`. */
export function admit(space: Namespace, job: Job, admission: Admission, call: number): Request {
  const { undeliveredKey, claim, cap, rate } = admission;
  const owner = space.key('owner', job.owner);
  const stackKey = undeliveredKey ? space.key('stack', undeliveredKey) : null;
  const claimKey = claim ? space.key('claim', claim.key) : null;
  const rateKey = rate ? space.key('rate', job.tool, job.owner) : null;
  const args: Term[] = [
    job.token,
    space.server,
    owner,
    position(job),
    job.weight ?? 1,
    ...stateOf(job),
    stackKey,
    ...(claim ? [claimKey, interval(claim.ms), claim.replacing ?? ''] : [sql`NULL, NULL, NULL`]),
    ...(cap ? [cap, interval(slotExpiresAt(job) - Date.now())] : [sql`NULL, NULL`]),
    ...(rate ? [rateKey, rate.calls, interval(rate.ms)] : [sql`NULL, NULL, NULL`]),
  ];
  return {
    locks: [stackKey, claimKey, cap ? owner : null, rateKey].filter((key) => key !== null),
    sql: sql`(${call}::text, ${space.names.admit}(${commaList(args)}))`,
    merge: { key: 'admit', statement: rowForEach },
  };
}

/** Its `resultOf` is whether the job was written. */
export function replace({ names }: Namespace, job: Job, call: number): Request {
  const args = [job.token, isUnfinished(job), ...stateOf(job)];
  return {
    sql: sql`(${call}::text, ${names.replace}(${commaList(args)}))`,
    merge: { key: 'replace', statement: rowForEach, sortBy: job.token },
  };
}

export function reschedule({ names }: Namespace, jobs: Job[]): Request {
  const now = Date.now();
  const [tokens, delays] = [
    jobs.map(({ token }) => token),
    jobs.map((job) => Math.ceil(dueAt(job, now) - now)),
  ];
  return {
    sql: sql`
      UPDATE ${names.jobs} AS job SET due_at = least(${fromNow(sql`next.ms`)}, job.expires_at)
      FROM (
        SELECT next.* FROM unnest(${tokens}::text[], ${delays}::float8[]) AS next (token, ms)
        JOIN ${names.jobs} AS locked USING (token) ORDER BY locked.token FOR UPDATE OF locked) AS next
      WHERE job.token = next.token`,
  };
}

/**
 * Leaves a tombstone, because a create that timed out may still commit, and a DELETE would not see its row. The
 * primary key makes this wait for a create that is committing, and fails a create that arrives later. The revision
 * fails a replace that is waiting for the row.
 */
export function remove({ names }: Namespace, { token }: Job): Request {
  return {
    sql: sql`
      INSERT INTO ${names.jobs} (token, server, owner, position, weight, revision, waiting, expires_at, due_at, entry)
      VALUES (${token}, ${TOMBSTONE}, '', '', 0, 0, false, now(), ${fromNow(TOMBSTONE_MS)}, '')
      ON CONFLICT (token) DO UPDATE SET server = excluded.server, owner = '', slot_expires_at = NULL, waiting = false,
        revision = -1, expires_at = excluded.expires_at, due_at = excluded.due_at, entry = ''`,
  };
}

export function list(space: Namespace, scope: Scope, before: string, limit: number): Request {
  const filter =
    typeof scope === 'string'
      ? sql`server = ${space.server} ${raw(scope === 'waiting' ? 'AND waiting' : '')}`
      : sql`owner = ${space.key('owner', scope.owner)}`;
  return {
    sql: sql`SELECT position FROM ${space.names.jobs} WHERE ${filter} AND position < ${before}
      ORDER BY position DESC LIMIT ${limit}`,
  };
}

/** Returns each due job's `token`, and whether it had `expired` and was deleted. A job is due when it expires. */
export function leaseDue({ names: { jobs }, server }: Namespace, limit: number): Request {
  return {
    sql: sql`
      WITH due AS (
        SELECT token, expires_at <= now() AS expired FROM ${jobs} WHERE server = ${server} AND due_at <= now()
        ORDER BY due_at LIMIT ${limit} FOR UPDATE SKIP LOCKED),
      deleted AS (DELETE FROM ${jobs} WHERE token = ANY (ARRAY(SELECT token FROM due WHERE expired))),
      leased AS (
        UPDATE ${jobs} SET due_at = ${fromNow(INTERVALS.reconciler.revisit)}
        WHERE token = ANY (ARRAY(SELECT token FROM due WHERE NOT expired)))
      SELECT token, expired FROM due`,
  };
}

/** Deletes some old tombstones, and expired rows of the other tables. Returns the most `rows` that one table lost. */
export function sweep({ names }: Namespace): Request {
  const tables = ['jobs', 'claims', 'slots', 'starts', 'stacks'] as const;
  const deletions = tables.map((name) => {
    const expired =
      name === 'jobs'
        ? sql`server = ${TOMBSTONE} AND due_at <= now() ORDER BY due_at`
        : sql`expires_at <= now() ORDER BY expires_at`;
    return sql`${raw(name)} AS (
      DELETE FROM ${names[name]} WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM ${names[name]} WHERE ${expired} LIMIT ${SWEEP_ROWS} FOR UPDATE SKIP LOCKED)) RETURNING 1)`;
  });
  const counts = tables.map((name) => sql`(SELECT count(*) FROM ${raw(name)})`);
  return { sql: sql`WITH ${commaList(deletions)} SELECT greatest(${commaList(counts)}) AS rows` };
}

/** Stores `id` if the server has none, and returns the stored `id`. */
export function ledgerId({ names, server }: Namespace, id: string): Request {
  return {
    sql: sql`INSERT INTO ${names.servers} AS stored (server, id) VALUES (${server}, ${id})
      ON CONFLICT (server) DO UPDATE SET id = stored.id RETURNING id`,
  };
}
