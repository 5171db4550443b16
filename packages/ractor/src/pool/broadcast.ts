import { packCall } from '#runtime:calls';
import { discard, duplicate, keep, type Packet } from '#runtime:codec';
import { invalidType } from '#runtime:errors';
import { PENDING, type Pending, Wait, WaitState } from '#runtime:waits';
import type { Dispatcher } from './dispatcher.js';
import { type CallOptions, PoolCall } from './pool-call.js';

/** One worker's call. */
class Part<T> extends PoolCall<T> {
  onSettle = (): void => {};

  protected override get obeysMaxQueue(): boolean {
    return false;
  }

  protected override settle(state: WaitState, outcome: unknown): void {
    if (this.isSettled) return;
    super.settle(state, outcome);
    this.onSettle();
  }
}

/** One call on each of a pool's workers. A failure stops none of the others, so that the workers stay alike. */
export class Broadcast<T> extends Wait<T[]> {
  private parts: Part<T>[] = [];

  constructor(
    protected readonly dispatcher: Dispatcher,
    private args: readonly unknown[],
    private readonly options?: CallOptions,
  ) {
    super();
  }

  protected startWorkers(): void {
    const { dispatcher } = this;
    if (dispatcher.workers.list.length === 0) dispatcher.startWorkers(dispatcher.workers.most);
  }

  protected attempt(): Pending {
    const { dispatcher } = this;
    dispatcher.checkOpen();
    this.startWorkers();
    const workers = dispatcher.workers.list.filter(({ isGivenUp }) => !isGivenUp);
    // While all of its workers are being replaced, the one call is for the first replacement.
    let left = Math.max(1, workers.length);
    this.parts = this.packArguments(left).map((packet, index) => {
      const part = new Part<T>(dispatcher, [], this.options);
      part.packet = packet;
      part.pinnedTo = workers[index] ?? null;
      part.onSettle = () => void (--left === 0 && this.finish());
      return part;
    });
    this.args = [];
    for (const part of this.parts) part.startDetached(this.task);
    return PENDING;
  }

  /** They are packed once, so that what is moved reaches every worker. */
  private packArguments(count: number): Packet[] {
    const packets = [keep(packCall(this.args as unknown[]))];
    while (packets.length < count) {
      const copy = duplicate(packets[0]);
      if (copy === null) {
        packets.forEach(discard);
        throw invalidType('broadcast() cannot give one port or stream to several workers: move one to each with run()');
      }
      packets.push(copy);
    }
    return packets;
  }

  private finish(): void {
    try {
      this.succeed(this.parts.map((part) => part.unwrap()));
    } catch (error) {
      this.fail(error);
    }
  }

  protected override withdraw(): void {
    for (const part of this.parts) part.abort(undefined);
  }

  override get dependsOnThreads(): boolean {
    return this.dispatcher.isSimulated;
  }

  describe(): string {
    return `a call to each worker of ${this.dispatcher}`;
  }
}

/** A broadcast that only loads the body, on every worker that the pool may have. */
export class Ready extends Broadcast<void> {
  protected override startWorkers(): void {
    this.dispatcher.startWorkers(this.dispatcher.workers.most);
  }

  protected override settle(state: WaitState, outcome: unknown): void {
    super.settle(state, state === WaitState.Fulfilled ? undefined : outcome);
  }
}
