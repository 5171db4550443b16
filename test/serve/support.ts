import { move, type Port, Queue, Ractor, shield, sleep, Thread } from 'manycore';

/** Does whatever a test needs of a served object. */
export class Subject {
  items: unknown[];
  private readonly gate = new Queue<unknown>();
  private readonly listeners = new Set<(event: unknown) => unknown>();

  constructor(...items: unknown[]) {
    this.items = items;
  }

  get size() {
    return this.items.length;
  }

  add(item: unknown) {
    this.items.push(item);
    return this.items;
  }

  echo<T>(value: T) {
    return value;
  }

  async later(value: unknown) {
    await new Promise(setImmediate);
    return value;
  }

  /** Waits for `open`, and tells `log` of its progress. */
  *parked(log?: Port<string>) {
    try {
      log?.send('started');
      return yield* this.gate.pop();
    } finally {
      yield* shield(sleep(0));
      log?.send('cleaned up');
    }
  }

  open(value: unknown) {
    this.gate.push(value);
  }

  where() {
    return { ractor: Ractor.current, thread: Thread.current.id, threads: Thread.list().length };
  }

  fill(bytes: Uint8Array) {
    return move(bytes.fill(7));
  }

  raise(thrown: unknown): never {
    throw thrown;
  }

  unsendable() {
    return { method() {} };
  }

  killOwnThread() {
    Thread.current.kill();
  }

  throwFromTimer() {
    setTimeout(() => this.raise(new RangeError('from a timer')));
  }

  crash() {
    process.reallyExit(1);
  }

  async ask(fn: (value: unknown) => unknown, value: unknown) {
    return await fn(value);
  }

  countTo(count: number, report: (n: number) => void) {
    for (let n = 1; n <= count; n++) report(n);
  }

  toggle(listener: (event: unknown) => unknown) {
    return this.listeners.delete(listener) ? 'removed' : this.listeners.add(listener) && 'added';
  }

  emit(event: unknown) {
    return Promise.all([...this.listeners].map((listener) => listener(event)));
  }

  bind(address: string) {
    return `bound to ${address}`;
  }
}
