// What the code under test gets in place of Atomics and the typed arrays. Every access to shared memory, atomic or
// not, becomes a step that the explorer schedules.
import type { Access, Step, Value } from './machine.js';

export type TakeStep = (step: Step) => Value;

const BUFFER_WORDS = 2 ** 27;
const bufferNames: string[] = [];

/** Stands for a SharedArrayBuffer. Threads that use the same name share it. */
export class NamedBuffer {
  readonly start: number;

  constructor(name: string) {
    if (!bufferNames.includes(name)) bufferNames.push(name);
    this.start = bufferNames.indexOf(name) * BUFFER_WORDS;
  }
}

export const nameOf = (address: number): string =>
  `${bufferNames[Math.floor(address / BUFFER_WORDS)]}[${address % BUFFER_WORDS}]`;

interface View {
  start: number;
  isLong: boolean;
}

export const addressOf = (view: unknown, index: number): number =>
  (view as View).start + index * ((view as View).isLong ? 2 : 1);

export function standIns(take: TakeStep) {
  const access =
    (kind: Access) =>
    (view: unknown, index: number, operand: Value = 0, replacement: Value = 0) => {
      if (!Number.isInteger(index) || index < 0) throw new RangeError(`${kind} at the index ${index}`);
      const { isLong } = view as View;
      if (!isLong) [operand, replacement] = [Number(operand) | 0, Number(replacement) | 0];
      return take({ kind, address: addressOf(view, index), isLong, operand, replacement });
    };
  const [load, store] = [access('load'), access('store')];

  const listen = (view: unknown, index: number, operand: number): boolean =>
    take({ kind: 'listen', address: addressOf(view, index), operand }) === 1;
  let onNotify: (() => void) | undefined;

  const atomics = {
    load,
    store,
    add: access('add'),
    sub: access('sub'),
    and: access('and'),
    or: access('or'),
    exchange: access('exchange'),
    compareExchange: access('compareExchange'),
    notify: (view: unknown, index: number) => take({ kind: 'notify', address: addressOf(view, index) }),
    wait(view: unknown, index: number, value: number) {
      if (!listen(view, index, value)) return 'not-equal';
      take({ kind: 'sleep' });
      return 'ok';
    },
    waitAsync: (view: unknown, index: number, value: number) =>
      listen(view, index, value)
        ? // oxlint-disable-next-line no-thenable
          { async: true, value: { then: (callback: () => void) => void (onNotify = callback) } }
        : { async: false, value: 'not-equal' },
  };

  const isIndex = (key: string | symbol): key is string => typeof key === 'string' && /^-?\d/.test(key);
  const plainAccess: ProxyHandler<View> = {
    get: (view, key) => (isIndex(key) ? load(view, Number(key)) : Reflect.get(view, key)),
    set(view, key, value: Value) {
      store(view, Number(key), value);
      return true;
    },
  };

  const viewOf = (Real: new (source: never) => object, isLong: boolean) =>
    function (source: unknown, byteOffset = 0) {
      if (!(source instanceof NamedBuffer)) return new Real(source as never);
      const view = {
        buffer: source,
        start: source.start + byteOffset / 4,
        isLong,
        length: BUFFER_WORDS,
        fill(value: Value, from: number, to: number) {
          for (let index = from; index < to; index++) store(view, index, value);
        },
      };
      return new Proxy(view, plainAccess);
    };

  return {
    globals: {
      Atomics: atomics as unknown as typeof Atomics,
      Int32Array: viewOf(Int32Array, false) as unknown as new (buffer: NamedBuffer) => Int32Array,
      BigInt64Array: viewOf(BigInt64Array, true),
      // The floats in shared memory are statistics, which no protocol reads.
      Float64Array: function () {
        return {};
      },
      // Scenarios send what fits a record's words, so the byte view of a ring goes unused.
      Buffer: { from: () => ({}) },
    },
    /** The event loop: sleeps until the last `waitAsync` is notified, and calls it back. */
    idle(): void {
      take({ kind: 'sleep' });
      onNotify?.();
    },
  };
}
