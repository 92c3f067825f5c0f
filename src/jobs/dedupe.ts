import { logAndIgnore } from '../common/time.js';
import type { TtlStore } from './ledger/ledger.js';

/** How long the next equal call gets the job. */
const STRAY_MS = 300_000;

/** A job whose token never reached its caller. */
export interface UndeliveredJob {
  token: string;
  /** Nobody knows whether the broker took it. */
  unconfirmed?: boolean;
}

export const encodeUndelivered = ({ token, unconfirmed: doubtful }: UndeliveredJob): string =>
  doubtful ? `${token}?` : token;

export const decodeUndelivered = (text: string): UndeliveredJob => ({
  token: text.replace(/\?$/, ''),
  unconfirmed: text.endsWith('?'),
});

/** The notes of one key expire together, so each says for itself how long it holds. */
export function readStrayNote(text: string): UndeliveredJob | undefined {
  const [stray = '', until] = text.split(' ');
  return Number(until) > Date.now() ? decodeUndelivered(stray) : undefined;
}

/** Keeps strays for their callers' next equal calls. `Ledger.create` gives each out once. */
export class Strays {
  private readonly underWay = new Map<string, Promise<void>>();

  constructor(private readonly notes: TtlStore) {}

  /** `key` is that of the call. Its start may still be under way, and may leave no job. */
  leave(key: string, stray: Promise<UndeliveredJob | undefined>): Promise<void> {
    const written = stray
      .then((it) => it && this.notes.push(key, `${encodeUndelivered(it)} ${Date.now() + STRAY_MS}`, STRAY_MS))
      .catch(logAndIgnore);
    const all: Promise<void> = Promise.all([written, this.underWay.get(key)]).then(() => {
      if (this.underWay.get(key) === all) this.underWay.delete(key);
    });
    this.underWay.set(key, all);
    return all;
  }

  /** What a call must wait for, since a client may repeat it the moment that it gives up. */
  pending(key: string | undefined): Promise<void> | undefined {
    return key === undefined ? undefined : this.underWay.get(key);
  }
}
