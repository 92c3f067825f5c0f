import { damaged, type Value } from './value.js';

/** Reads bytes in order, and checks every length against the bytes that remain. */
export class Cursor {
  private at = 0;

  constructor(private readonly bytes: Buffer) {}

  byte(): number {
    return this.bytes[this.at++] ?? damaged();
  }

  take(length: number): Buffer {
    if (length > this.bytes.length - this.at) damaged();
    this.at += length;
    return this.bytes.subarray(this.at - length, this.at);
  }

  unsigned(width: number): number {
    let value = 0;
    for (let place = 0; place < width; place++) value += this.byte() * 256 ** place;
    return value;
  }

  /** Bytes that follow their own length, which is `width` bytes wide. */
  counted(width: number): Buffer {
    return this.take(this.unsigned(width));
  }

  line(): string {
    const end = this.bytes.indexOf('\n', this.at);
    if (end < 0) damaged();
    return this.take(end + 1 - this.at)
      .toString()
      .slice(0, -1);
  }
}

/** The pickle machine's stack. Nothing below the latest mark can be reached. */
export class Stack {
  private values: Value[] = [];
  private readonly below: Value[][] = [];

  push(value: Value): void {
    this.values.push(value);
  }

  top(): Value {
    const value = this.values.at(-1);
    return value === undefined ? damaged() : value;
  }

  pop(): Value {
    const value = this.top();
    this.values.pop();
    return value;
  }

  take(count: number): Value[] {
    if (count > this.values.length) damaged();
    return this.values.splice(this.values.length - count);
  }

  mark(): void {
    this.below.push(this.values);
    this.values = [];
  }

  takeMarked(): Value[] {
    const marked = this.values;
    this.values = this.below.pop() ?? damaged();
    return marked;
  }
}
