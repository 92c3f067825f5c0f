import type { RequestId } from '@modelcontextprotocol/server';
import { sha256 } from '../../common/hash.js';
import { logAndIgnore, withTimeout } from '../../common/time.js';
import type { Jobs } from '../../jobs/jobs.js';
import type { TtlStore } from '../../jobs/ledger/ledger.js';
import { decodeUndelivered, encodeUndelivered, type UndeliveredJob } from '../../jobs/dedupe.js';
import type { Access } from '../../tools/service.js';
import { ClientTimeout, ClientTimeouts } from './client-timeout.js';
import { Call } from './call.js';

/** No client gives up sooner than this. */
const BRIEF_MS = 250;
/** An answer and a cancel can cross on the way. */
const CROSSING_MS = 1000;
/** A call can outlast its hold by the time that a broker takes to refuse it. */
const OVERRUN_MS = 30_000;
const TIMEOUT = /timed?[ _-]?out|deadline/i;
/** Some clients cancel an answered call whenever its signal aborts. Only their own timers stop with the answer. */
const OWN_TIMER = /timed out/i;

const ANSWERED = 'answered ';

const heldKey = (name: string): string => `held:${sha256(name)}`;

const noteOf = ({ arrivedAt, start }: Call, stray: UndeliveredJob | undefined): string =>
  [arrivedAt, ...(stray ? [start?.key, encodeUndelivered(stray)] : [])].join(' ');

/** What a cancel knows a call by. Over HTTP a request's id means something only within a session. */
function nameOf({ stateless, caller, session }: Access, id: unknown): string | undefined {
  if (typeof id !== 'string' && typeof id !== 'number') return undefined;
  if (!stateless) return String(id);
  return session && `${session} ${id} ${caller.name}`;
}

/** The tool calls under way. When a client gives up on one, its job is kept for the next, and its timeout is learnt. */
export class OpenCalls {
  private readonly named = new Map<string, Call>();
  private readonly bearings: ClientTimeouts;
  /** That of the one client of a lasting connection. */
  private readonly own = new ClientTimeout();

  constructor(
    private readonly jobs: Pick<Jobs, 'keepUndelivered'>,
    private readonly notes: TtlStore,
    readonly maxWait: number,
  ) {
    this.bearings = new ClientTimeouts(notes);
  }

  open(access: Access, id: RequestId, clientName?: string): Call {
    const { arrivedAt = Date.now() } = access;
    const call = new Call(this, nameOf(access, id), this.bearingOf(access, clientName), arrivedAt);
    call.bearing.refresh(arrivedAt);
    if (call.name === undefined) return call;
    this.named.set(call.name, call);
    // A 2025 client's cancel is a request of its own, which may reach another replica.
    if (access.stateless)
      call.timer = setTimeout(() => void (call.noted = this.note(call).catch(logAndIgnore)), BRIEF_MS);
    return call;
  }

  end(call: Call): void {
    const { name, noted } = call;
    call.ended = true;
    clearTimeout(call.timer);
    if (name === undefined) return;
    call.noted = undefined;
    noted?.then(() => this.noteEnd(call)).catch(logAndIgnore);
    if (call.aborted || Date.now() - call.arrivedAt < BRIEF_MS) this.forget(call);
    else setTimeout(() => this.forget(call), CROSSING_MS).unref();
  }

  /** A client's `notifications/cancelled`. It never rejects. */
  async cancelled(access: Access, id: unknown, reason: unknown): Promise<void> {
    const name = nameOf(access, id);
    if (name === undefined) return;
    const why = typeof reason === 'string' ? reason : '';
    const call = this.named.get(name);
    if (!call)
      return access.stateless ? this.cancelledElsewhere(access, name, why).catch(logAndIgnore) : undefined;
    if (call.ended && !OWN_TIMER.test(why)) return;
    const timedOut = TIMEOUT.test(why);
    await Promise.all([timedOut && call.bearing.timedOut(Date.now() - call.arrivedAt), this.giveUp(call)]);
  }

  /** The lasting connection has ended. */
  dropAll(): void {
    for (const call of this.named.values()) call.drop();
  }

  giveUp(call: Call): Promise<void> | undefined {
    if (call.aborted) return undefined;
    call.abort();
    clearTimeout(call.timer);
    return this.keepJob(call);
  }

  keepJob(call: Call): Promise<void> | undefined {
    const { start, noted } = call;
    if (!start) return undefined;
    call.noted = undefined;
    const ours =
      noted?.then(async (written) => !written || (await this.notes.pop(heldKey(call.name!)))) ?? true;
    const stray = Promise.all([call.stray(), ours]).then(([it, taken]) => (taken ? it : undefined));
    return this.jobs.keepUndelivered(start.key, stray);
  }

  private bearingOf({ stateless, caller, session, userAgent }: Access, clientName?: string): ClientTimeout {
    if (!stateless) return this.own;
    return this.bearings.of(`${caller.name}\n${session ?? `${userAgent}\n${clientName}`}`);
  }

  private async note(call: Call): Promise<true> {
    const key = heldKey(call.name!);
    const leave = (stray: UndeliveredJob | undefined): Promise<void> =>
      this.notes.push(key, noteOf(call, stray), this.maxWait * 1000 + OVERRUN_MS);
    const settled = call.stray().then(() => true);
    // A slow broker is just when a client gives up, so the token goes in before it is known to be good.
    if (call.start && !(await withTimeout(0, settled))) {
      await leave({ token: call.start.token, unconfirmed: true });
      await settled;
      if (!(await this.notes.pop(key))) return true;
    }
    await leave(await call.stray());
    return true;
  }

  private async noteEnd(call: Call): Promise<void> {
    const [key, stray] = [heldKey(call.name!), await call.stray()];
    await Promise.all([
      this.notes.pop(key),
      call.aborted || this.notes.push(key, ANSWERED + noteOf(call, stray), CROSSING_MS),
    ]);
  }

  private forget(call: Call): void {
    if (this.named.get(call.name!) === call) this.named.delete(call.name!);
  }

  private async cancelledElsewhere(access: Access, name: string, why: string): Promise<void> {
    const now = Date.now();
    const note = (await this.notes.pop(heldKey(name))) ?? '';
    if (!note || (note.startsWith(ANSWERED) && !OWN_TIMER.test(why))) return;
    const [arrivedAt, key, stray] = note.replace(ANSWERED, '').split(' ');
    const timedOut = TIMEOUT.test(why);
    await Promise.all([
      key && stray && this.jobs.keepUndelivered(key, Promise.resolve(decodeUndelivered(stray))),
      timedOut && Number(arrivedAt) < now && this.bearingOf(access).timedOut(now - Number(arrivedAt)),
    ]);
  }
}
