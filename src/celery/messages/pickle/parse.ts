import { Cursor, Stack } from './machine.js';
import { damaged, is, PickleError, type Value } from './value.js';

const PROTO = 0x80;
const STOP = 0x2e;

interface Machine {
  input: Cursor;
  stack: Stack;
  memo: Map<number, Value>;
}
type Step = (machine: Machine) => unknown;

const push =
  (make: (machine: Machine) => Value): Step =>
  (machine) =>
    machine.stack.push(make(machine));
const text = (width: number) => push(({ input }) => input.counted(width).toString());
const bytes = (width: number) => push(({ input }) => ({ kind: 'bytes', bytes: input.counted(width) }));
const tuple = (size: number) => push(({ stack }) => ({ kind: 'list', items: stack.take(size) }));
const marked = push(({ stack }) => ({ kind: 'list', items: stack.takeMarked() }));
const memoGet = (width: number) =>
  push(({ input, memo }) => {
    const value = memo.get(input.unsigned(width));
    return value === undefined ? damaged() : value;
  });
const memoPut =
  (width: number): Step =>
  ({ input, stack, memo }) =>
    memo.set(input.unsigned(width), stack.top());

const long = (width: number) =>
  push(({ input }) => {
    const digits = Buffer.from(input.counted(width)).reverse();
    return BigInt.asIntN(digits.length * 8, BigInt(`0x0${digits.toString('hex')}`));
  });

/** Adds `count` items, or all since the mark, to the collection below them. */
const add =
  (kind: 'list' | 'dict', count?: number): Step =>
  ({ stack }) => {
    const items = count ? stack.take(count) : stack.takeMarked();
    const target = stack.top();
    if (!(is(target, kind) || is(target, 'call')) || (kind === 'dict' && items.length % 2)) damaged();
    for (const item of items) target.items.push(item);
  };

function name(module: Value | undefined, member: Value | undefined): Value {
  if (typeof module !== 'string' || typeof member !== 'string') damaged();
  // Protocol 2 has the names of Python 2.
  return { kind: 'name', name: `${module === '__builtin__' ? 'builtins' : module}.${member}` };
}

function call([callee, args]: Value[]): Value {
  if (!is(args, 'list') || !(is(callee, 'name') || is(callee, 'call'))) damaged();
  // An object made by a class method, such as a ZoneInfo, goes by the name of its class.
  const owner = is(callee, 'call') && callee.name === 'builtins.getattr' ? callee.args[0] : undefined;
  return { kind: 'call', name: is(owner, 'name') ? owner.name : callee.name, args: args.items, items: [] };
}

function build({ stack }: Machine): void {
  const [state, target] = [stack.pop(), stack.top()];
  if (!is(target, 'call')) damaged();
  target.state = state;
}

/** The opcodes that Python 3 writes, under their names in its `pickletools`. */
const OPCODES: Record<string, [code: number, step: Step]> = {
  FRAME: [0x95, ({ input }) => input.take(8)],
  MARK: [0x28, ({ stack }) => stack.mark()],
  POP: [0x30, ({ stack }) => stack.pop()],
  POP_MARK: [0x31, ({ stack }) => stack.takeMarked()],
  NONE: [0x4e, push(() => null)],
  NEWTRUE: [0x88, push(() => true)],
  NEWFALSE: [0x89, push(() => false)],
  BININT: [0x4a, push(({ input }) => BigInt(input.unsigned(4) | 0))],
  BININT1: [0x4b, push(({ input }) => BigInt(input.unsigned(1)))],
  BININT2: [0x4d, push(({ input }) => BigInt(input.unsigned(2)))],
  LONG1: [0x8a, long(1)],
  LONG4: [0x8b, long(4)],
  BINFLOAT: [0x47, push(({ input }) => input.take(8).readDoubleBE())],
  SHORT_BINUNICODE: [0x8c, text(1)],
  BINUNICODE: [0x58, text(4)],
  BINUNICODE8: [0x8d, text(8)],
  SHORT_BINBYTES: [0x43, bytes(1)],
  BINBYTES: [0x42, bytes(4)],
  BINBYTES8: [0x8e, bytes(8)],
  BYTEARRAY8: [0x96, bytes(8)],
  EMPTY_TUPLE: [0x29, tuple(0)],
  TUPLE1: [0x85, tuple(1)],
  TUPLE2: [0x86, tuple(2)],
  TUPLE3: [0x87, tuple(3)],
  TUPLE: [0x74, marked],
  EMPTY_LIST: [0x5d, tuple(0)],
  APPEND: [0x61, add('list', 1)],
  APPENDS: [0x65, add('list')],
  EMPTY_SET: [0x8f, tuple(0)],
  ADDITEMS: [0x90, add('list')],
  FROZENSET: [0x91, marked],
  EMPTY_DICT: [0x7d, push(() => ({ kind: 'dict', items: [] }))],
  SETITEM: [0x73, add('dict', 2)],
  SETITEMS: [0x75, add('dict')],
  MEMOIZE: [0x94, ({ stack, memo }) => memo.set(memo.size, stack.top())],
  BINPUT: [0x71, memoPut(1)],
  LONG_BINPUT: [0x72, memoPut(4)],
  BINGET: [0x68, memoGet(1)],
  LONG_BINGET: [0x6a, memoGet(4)],
  GLOBAL: [0x63, push(({ input }) => name(input.line(), input.line()))],
  STACK_GLOBAL: [0x93, push(({ stack }) => name(...(stack.take(2) as [Value, Value])))],
  REDUCE: [0x52, push(({ stack }) => call(stack.take(2)))],
  NEWOBJ: [0x81, push(({ stack }) => call(stack.take(2)))],
  NEWOBJ_EX: [0x92, push(({ stack }) => call(stack.take(3)))],
  BUILD: [0x62, build],
};
const STEPS = new Map(Object.values(OPCODES));

/** Turns a pickle into a description of its value, in time and memory proportional to its length. */
export function parse(pickle: Buffer): Value {
  const machine: Machine = { input: new Cursor(pickle), stack: new Stack(), memo: new Map() };
  const { input, stack } = machine;
  if (input.byte() !== PROTO || ![2, 3, 4, 5].includes(input.byte())) {
    throw new PickleError('it is not a pickle of protocol 2 to 5');
  }
  for (let code = input.byte(); code !== STOP; code = input.byte()) {
    const step = STEPS.get(code);
    if (!step) throw new PickleError(`it is a pickle with the unsupported opcode 0x${code.toString(16)}`);
    step(machine);
  }
  return stack.pop();
}
