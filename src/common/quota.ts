/** Counts something that each caller may have only so many of at once in this process. */
export class Quota {
  total = 0;
  private readonly counts = new Map<string, number>();

  constructor(readonly limit: number) {}

  /** Gives the way to hand it back, or undefined if the caller is at the limit. */
  take(caller: string): (() => void) | undefined {
    if ((this.counts.get(caller) ?? 0) >= this.limit) return undefined;
    this.add(caller, 1);
    return () => this.add(caller, -1);
  }

  private add(caller: string, change: number): void {
    const count = (this.counts.get(caller) ?? 0) + change;
    if (count > 0) this.counts.set(caller, count);
    else this.counts.delete(caller);
    this.total += change;
  }
}
