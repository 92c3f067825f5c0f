import { ignoreForbidden } from '../../common/errors.js';
import { phaseOf } from '../state/phase.js';
import { evictionPolicy } from '../../redis/eviction.js';
import { RedisConnection, IDEMPOTENT, script } from '../../redis/connection.js';
import type { RedisAddress } from '../../redis/url.js';
import type { Job } from '../job.js';
import { countsUntil } from '../limits.js';
import {
  decodeEntry,
  dueAt,
  encodeEntry,
  entryPrefix,
  isSettled,
  position,
  REVISIT_MS,
  type Admission,
  type Ledger,
  type Obstacle,
  type Risk,
  type Scope,
} from './ledger.js';
import { LedgerId } from './redis-id.js';
import { ADMIT, CLAIM_DUE, CREATE, DELETE, FILL_LIST, LEAVE, REPLACE, TAKE } from './redis-scripts.js';

/** The indexes are given this much more life than a new job needs, so that the next jobs need not see to it. */
const SPARE_LIFE_MS = 10_000;
const MAX_OWNERS = 1000;

function member(job: Job): string {
  return `${position(job)} ${job.owner}`;
}

/** The job's members in the set of its owner's unfinished jobs. */
function slots({ token, weight = 1 }: Job): string[] {
  return Array.from({ length: weight }, (_, index) => (index === 0 ? token : `${token}#${index + 1}`));
}

/** A damaged member names no job, and so is dropped like one that has expired. */
function readMember(bytes: Buffer): { token: string; owner: string } {
  const [, token = '', owner = ''] = /^\d+-(\S+) (.*)$/s.exec(bytes.toString()) ?? [];
  return { token, owner };
}

export class RedisLedger implements Ledger {
  readonly shared = true;
  private readonly link: RedisConnection;
  private readonly entries: string;
  private readonly schedule: string;
  /** By owner. An emptied index loses its expiry, so this holds only while the job that set it must be in it. */
  private readonly indexLives = new Map<string, { from: number; trustedUntil: number; until: number }>();
  private readonly name: LedgerId;

  constructor(
    address: RedisAddress,
    private readonly prefix: string,
  ) {
    this.link = new RedisConnection('job ledger', address, () => this.indexLives.clear());
    this.entries = `${prefix}job:`;
    this.schedule = `${prefix}due`;
    this.name = new LedgerId(this.link, `${prefix}id`, this.schedule);
  }

  async create(job: Job, { stray = '', claim, cap, rate }: Admission): Promise<Obstacle | undefined> {
    const now = Date.now();
    const spare = Math.min(SPARE_LIFE_MS, job.keepMs);
    let covered = false;
    const [keys, args]: [string[], (string | number)[]] = [[...this.keys(job), this.noteKey(stray)], []];
    const guarded = claim ?? cap ?? rate;
    if (guarded) {
      keys.push(`${this.prefix}claim:${claim?.key ?? ''}`, `${this.prefix}rate:${job.tool}:${job.owner}`);
      args.push(job.token, now, claim?.ms ?? 0, claim?.replacing ?? '', cap ?? 0, countsUntil(job));
      args.push(rate?.calls ?? 0, rate?.ms ?? 0, job.weight ?? 1);
    }
    // Decided once there is a connection, since a new one may lead to an empty server.
    const answer = await this.link.runDurably((redis) => {
      const life = this.indexLives.get(job.owner);
      covered = !!life && now >= life.from && Date.now() < life.trustedUntil && job.expiresAt <= life.until;
      const written = this.written(job, covered ? undefined : spare);
      return script(guarded ? ADMIT : CREATE, keys, [...written, ...args])(redis);
    });
    if (Array.isArray(answer)) {
      const [kind, detail] = answer as [Obstacle['kind'], unknown];
      return { kind, holder: String(detail), retryMs: Number(detail) };
    }
    if (this.indexLives.size >= MAX_OWNERS) this.indexLives.clear();
    if (!covered)
      this.indexLives.set(job.owner, {
        from: now,
        trustedUntil: job.createdAt + spare,
        until: job.expiresAt + spare,
      });
    return undefined;
  }

  async get(tokens: string[]): Promise<(Job | undefined)[]> {
    const keys = tokens.map((token) => this.entries + token);
    const texts = await this.link.runDurably((redis) => redis.mget(keys), IDEMPOTENT);
    return texts.map(decodeEntry);
  }

  async replace(job: Job, before?: Job): Promise<boolean> {
    const args = this.written(job, before && job.expiresAt <= before.expiresAt ? undefined : 0);
    args.push(entryPrefix(job.revision - 1), ...(isSettled(job) && !job.uncapped ? slots(job) : []));
    return (await this.script(REPLACE, this.keys(job), args)) === 1;
  }

  async delete(job: Job): Promise<void> {
    this.indexLives.delete(job.owner);
    await this.script(DELETE, this.keys(job), [member(job), position(job), ...slots(job)]);
  }

  async list(scope: Scope, before: string, limit: number): Promise<string[]> {
    if (scope === 'all') await this.completeList().catch(ignoreForbidden);
    return this.link.run(
      (redis) => redis.zrevrangebylex(this.listKey(scope), `(${before}`, '-', 'LIMIT', 0, limit),
      IDEMPOTENT,
    );
  }

  async claimDue(limit: number): Promise<{ tokens: string[]; more: boolean }> {
    const now = Date.now();
    const due = await this.link.run(
      (redis) => redis.zrangebyscoreBuffer(this.schedule, '-inf', now, 'LIMIT', 0, limit),
      IDEMPOTENT,
    );
    if (due.length === 0) return { tokens: [], more: false };
    const jobs = due.map(readMember);
    const keys = jobs.flatMap(({ token, owner }) => [this.entries + token, `${this.prefix}of:${owner}`]);
    const live = await this.script(
      CLAIM_DUE,
      [this.schedule, this.listKey('all'), ...keys],
      [now, now + REVISIT_MS, limit, ...due],
    );
    return { tokens: (live as number[]).map((index) => jobs[index]!.token), more: due.length === limit };
  }

  async nextDue(): Promise<number> {
    const [, time] = await this.link.run(
      (redis) => redis.zrangebyscore(this.schedule, '-inf', '+inf', 'WITHSCORES', 'LIMIT', 0, 1),
      IDEMPOTENT,
    );
    return time === undefined ? Infinity : Number(time);
  }

  async reschedule(jobs: Job[]): Promise<void> {
    const scores = jobs.flatMap((job) => [dueAt(job), member(job)]);
    await this.link.run((redis) => redis.zadd(this.schedule, 'XX', ...scores));
  }

  async push(key: string, text: string, ms: number): Promise<void> {
    await this.script(LEAVE, [this.noteKey(key)], [text, Math.ceil(ms)]);
  }

  async peek(key: string): Promise<string | undefined> {
    return (await this.link.run((redis) => redis.lindex(this.noteKey(key), 0), IDEMPOTENT)) ?? undefined;
  }

  async pop(key: string): Promise<string | undefined> {
    return ((await this.script(TAKE, [this.noteKey(key)], [])) as string | null) ?? undefined;
  }

  id(): Promise<string> {
    return this.name.get();
  }

  async risk(): Promise<Risk | undefined> {
    const policy = await evictionPolicy(this.link);
    if (!policy) return undefined;
    return {
      message:
        `The job ledger's Redis has the maxmemory-policy ${policy}, so it evicts the ledger's keys when it is full. ` +
        'Tokens then answer not_found, and a deduplicated call can run twice.',
      fix: 'Set maxmemory-policy to noeviction, or set state_url to a Redis that has it.',
    };
  }

  close(): Promise<void> {
    this.name.close();
    return this.link.close();
  }

  private noteKey(key: string): string {
    return `${this.prefix}note:${key}`;
  }

  private listKey(scope: Scope): string {
    return this.prefix + (typeof scope === 'string' ? scope : `of:${scope.owner}`);
  }

  /** Version 0.1.0 puts its jobs in the schedule, but not in the list of all. */
  private async completeList(): Promise<void> {
    const keys = [this.schedule, this.listKey('all')];
    const [scheduled, listed] = await this.link.run(
      (redis) => Promise.all(keys.map((key) => redis.zcount(key, '-inf', '+inf'))),
      IDEMPOTENT,
    );
    if (scheduled! <= listed!) return;
    let cursor = '0';
    do cursor = String(await this.script(FILL_LIST, keys, [cursor]));
    while (cursor !== '0');
  }

  private script(...call: Parameters<typeof script>): Promise<unknown> {
    return this.link.runDurably(script(...call));
  }

  private keys(job: Job): string[] {
    return [
      this.entries + job.token,
      this.schedule,
      `${this.prefix}of:${job.owner}`,
      `${this.prefix}open:${job.owner}`,
      this.listKey('all'),
      this.listKey('waiting'),
    ];
  }

  /** Without `spare`, the indexes' lives are left alone. */
  private written(job: Job, spare: number | undefined): (string | number)[] {
    const life = Math.max(1, job.expiresAt - Date.now());
    return [
      encodeEntry(job),
      life,
      member(job),
      dueAt(job),
      job.approval ? String(phaseOf(job) === 'awaiting_approval') : '',
      spare === undefined ? 0 : life + spare,
    ];
  }
}
