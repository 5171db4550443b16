import type { Thread } from '#runtime/index';
import { checkThread } from '../check-thread.js';

/** A tool's own slot on every thread. A value lives as long as its thread's handle, and costs other threads nothing. */
export class ThreadKey<T> {
  readonly #values = new WeakMap<Thread, T>();

  /** Undefined until it is set. */
  get(thread: Thread): T | undefined {
    checkThread('ThreadKey.get()', thread);
    return this.#values.get(thread);
  }

  set(thread: Thread, value: T): void {
    checkThread('ThreadKey.set()', thread);
    this.#values.set(thread, value);
  }
}
