import { Inbox } from '#runtime:calls';
import type { Sequence, WaitState } from '#runtime:waits';
import { PoolCall } from './pool-call.js';

/** The items of a body that returns `R`. */
export type Item<R> = Awaited<R> extends AsyncIterable<infer Y> ? Y : unknown extends R ? unknown : never;

/** A pool call whose body gives items. It takes a place in the pool until its body has ended. */
export class StreamCall<T> extends PoolCall<void> {
  private readonly inbox = new Inbox<T>();

  /** Starts it. */
  items(): Sequence<T> {
    return this.inbox.open(this);
  }

  protected override settle(state: WaitState, outcome: unknown): void {
    if (this.isSettled) return;
    super.settle(state, outcome);
    this.inbox.end(state, outcome);
  }
}
