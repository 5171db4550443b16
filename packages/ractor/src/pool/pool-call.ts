import { now } from '#runtime:basics';
import { Call, carried, Ending, packCall } from '#runtime:calls';
import { keep, pack, PackAs, type Packet, recycle, type Undo } from '#runtime:codec';
import { PoolFullError } from '#runtime:errors';
import type { NodeLoss } from '#runtime:memory';
import { scheduler } from '#runtime:scheduler';
import { onAbort } from '#runtime:tasks';
import { PENDING, type Pending, WaitState } from '#runtime:waits';
import type { Dispatcher } from './dispatcher.js';
import type { PoolWorker } from './pool-workers.js';
import type { RunnerHandle } from './runner-handle.js';

/** What `pool.with()` sets. */
export interface CallOptions {
  readonly signal: AbortSignal | undefined;
  /** The id of another body than the pool's, or 0. */
  readonly bodyId: number;
}

const NO_OPTIONS: CallOptions = { signal: undefined, bodyId: 0 };

export class PoolCall<T> extends Call<T> {
  private stopListening: (() => void) | null = null;
  /** Its arguments, until they are packed. */
  private args: readonly unknown[] | null;
  /** Its arguments, for as long as it could be given to another runner. */
  packet: Packet | null = null;

  /** The runner that has it, and its ticket there. */
  runner: RunnerHandle | null = null;
  ticket = 0;
  /** The one worker that it is for, in a broadcast. */
  pinnedTo: PoolWorker | null = null;

  constructor(
    protected readonly dispatcher: Dispatcher,
    args: readonly unknown[],
    readonly options: CallOptions = NO_OPTIONS,
  ) {
    super();
    this.args = args;
  }

  protected get obeysMaxQueue(): boolean {
    return true;
  }

  protected attempt(): Pending {
    const { dispatcher, args } = this;
    const { signal } = this.options;
    this.args = null;
    signal?.throwIfAborted();
    if (dispatcher.isClosing) dispatcher.checkOpen();
    if (dispatcher.unanswered >= dispatcher.concurrency + dispatcher.maxQueue && this.obeysMaxQueue) {
      throw new PoolFullError(
        `${dispatcher}: the pool's queue is at its maxQueue of ${dispatcher.maxQueue}: wait for earlier calls, or use map()`,
      );
    }
    const isStream = this.receiver !== null;
    const isPlain = carried.length === 0 && !isStream;
    this.packet ??= keep(isPlain ? pack(args, PackAs.Arguments) : packCall(args as unknown[], isStream));

    if (scheduler.observer !== null) this.madeAt = now();
    dispatcher.unanswered++;
    if (dispatcher.waiting.size > 0 || !dispatcher.place(this)) dispatcher.waiting.push(this);
    if (signal !== undefined && !this.isSettled) this.stopListening = onAbort(signal, () => this.abort(signal.reason));
    return PENDING;
  }

  override answered(ending: Ending, packet: Packet | null, undo?: Undo): void {
    if (ending === Ending.Lost) return;
    const runner = this.runner as RunnerHandle;
    const hadCaller = this.state < WaitState.Fulfilled;
    runner.remove(this);
    if (this.packet?.isPlain && this.packet.words !== null && this.stopListening === null) this.packet = null;
    else this.letGo();
    if (!hadCaller) this.dispatcher.cancelled.delete(this);
    else if (this.options.bodyId >= 0) this.dispatcher.completed++;
    super.answered(ending, packet, undo);
    this.dispatcher.callEnded(runner, hadCaller);
  }

  /** The end of its runner follows, and decides whether it fails or goes to another. */
  override lost(loss: NodeLoss | null): void {
    if (loss !== null) this.runner?.noteLoss(loss);
  }

  /** Fails a call that no runner will answer. */
  refuse(error: unknown): void {
    this.close();
    this.dispatcher.cancelled.delete(this);
    if (this.isSettled) return;
    this.letGo();
    this.fail(error);
    this.dispatcher.countAnswer();
  }

  /** Makes sure that it will not start, if it has not yet. The caller then aborts it. */
  takeBack(): boolean {
    const { runner } = this;
    if (this.isSettled || runner === null) return !this.isSettled;
    if (!runner.revoke(this)) return false;
    this.dispatcher.tidy(runner.worker);
    return true;
  }

  protected override withdraw(): void {
    const { dispatcher, runner } = this;
    this.letGo();
    if (runner !== null && !runner.revoke(this)) {
      dispatcher.cancelled.add(this);
      dispatcher.review.later();
      super.withdraw();
    } else if (runner !== null) {
      dispatcher.tidy(runner.worker);
    }
    dispatcher.dispatch();
    dispatcher.countAnswer();
  }

  private letGo(): void {
    this.stopListening?.();
    recycle(this.packet);
    this.packet = this.stopListening = null;
  }

  override get dependsOnThreads(): boolean {
    return this.dispatcher.isSimulated;
  }

  describe(): string {
    return this.runner === null
      ? `a queued call to a pool, ${JSON.stringify(this.dispatcher.name)}`
      : `a call to a pool, in ${this.runner.ractor}`;
  }
}
