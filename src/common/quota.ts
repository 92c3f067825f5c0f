/** Limits how many of a resource each caller holds at once in this process. */
export class Quota {
  total = 0;
  private readonly counts = new Map<string, number>();

  constructor(readonly limit: number) {}

  /** Returns a release function, or undefined if the caller is at the limit. */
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
