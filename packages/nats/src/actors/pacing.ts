// Small tools for work that goes on in the background.
import { clearTimeout, setTimeout } from '#runtime:basics';
import { detached } from '#runtime/index';
import { inEmptyContext } from '#runtime:scheduler';

export const ignore = (): void => {};

/** Runs `work` as code that no thread can cancel, and that carries nobody's stores. */
export const inBackground = <T>(work: () => T): T => inEmptyContext(detached, work);

/** It does not keep the process alive: the connection does, for as long as there is a point in waiting. */
export const pause = (ms: number): Promise<void> => new Promise((resolve) => void setTimeout(resolve, ms).unref());

/** Gives each caller the result of a run of `work` that began after its call. Runs do not overlap, and are shared. */
export function shared<T>(work: () => Promise<T>): () => Promise<T> {
  let last: Promise<unknown> = Promise.resolve();
  let next: Promise<T> | null = null;
  const begin = (): Promise<T> => {
    next = null;
    return work();
  };
  return () => (next ??= last = inBackground(() => last.then(begin, begin))) as Promise<T>;
}

/** Lets async code wait until something about an object has become true. */
export class Changes {
  private waiters: (() => void)[] = [];

  announce(): void {
    if (this.waiters.length > 0) for (const wake of this.waiters.splice(0)) wake();
  }

  /** Says whether `isOver` held in time. */
  async until(isOver: () => boolean, ms = Infinity): Promise<boolean> {
    let isLate = false;
    const expire = (): void => {
      isLate = true;
      this.announce();
    };
    const timer = ms === Infinity || isOver() ? null : setTimeout(expire, ms).unref();
    // oxlint-disable-next-line no-unmodified-loop-condition -- the timer sets it
    while (!isOver() && !isLate) await new Promise<void>((wake) => this.waiters.push(wake));
    clearTimeout(timer);
    return isOver();
  }
}
