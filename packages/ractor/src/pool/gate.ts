import {
  ClosedError,
  keep,
  KilledError,
  now,
  onAbort,
  packArguments,
  type Packet,
  PENDING,
  type Pending,
  PoolFullError,
  type ThreadGroup,
  type Undo,
  unpack,
  Wait,
  WaitList,
} from '#runtime';
import { isSimulated } from '../ractors/local-ractor.js';
import { Ending } from '../ractors/outcome.js';
import type { Dispatcher } from './dispatcher.js';
import { Call, type Caller } from './lane.js';

/** Whether a pool takes calls, and its way to a close. */
export class PoolGate {
  readonly dispatcher: Dispatcher;
  readonly maxQueue: number;
  private isClosing = false;
  isClosed = false;
  readonly closers = new WaitList();
  /** Null once it is closing, since it leads to the owner, which may hold the pool. */
  private forgetOwner: (() => void) | null;

  constructor(dispatcher: Dispatcher, maxQueue: number, owner: ThreadGroup) {
    this.dispatcher = dispatcher;
    this.maxQueue = maxQueue;
    this.forgetOwner = owner.onEnd(() => this.close());
  }

  get queued(): number {
    return Math.max(0, this.dispatcher.unanswered - this.dispatcher.concurrency);
  }

  get isSimulated(): boolean {
    return this.dispatcher.lanes.every(({ runner }) => isSimulated(runner));
  }

  checkRoom(): void {
    if (this.isClosing || this.dispatcher.unanswered < this.dispatcher.concurrency + this.maxQueue) return;
    throw new PoolFullError(
      `the pool's queue is at its maxQueue of ${this.maxQueue}: wait for earlier calls, or use map()`,
    );
  }

  submit(caller: Caller, args: readonly unknown[]): Call {
    if (this.isClosing) throw new ClosedError('the pool is closed, so it takes no more calls');
    const call = new Call(caller, keep(packArguments(args)));
    this.dispatcher.submit(call);
    return call;
  }

  close(): void {
    if (this.isClosing) return;
    this.isClosing = true;
    this.forgetOwner?.();
    this.forgetOwner = null;
    if (this.dispatcher.unanswered === 0) this.endRunners();
    else this.dispatcher.onAllAnswered = () => this.endRunners();
  }

  private endRunners(): void {
    // A cancelled body that has no safepoint may run for ever, so a runner that still has one is not waited for.
    const runners = this.dispatcher.lanes
      .filter((lane) => lane.size === 0 && !lane.isWorkerBusy(now()))
      .map(({ runner }) => runner);
    let left = runners.length + 1;
    const countEnd = (): void => {
      if (--left > 0) return;
      this.isClosed = true;
      this.closers.wakeAll();
    };
    this.dispatcher.endRunners();
    for (const runner of runners) runner.onEnd(countEnd);
    countEnd();
  }
}

/** The value of a call that has ended, or its error thrown. */
export function resultOf(ending: Ending, packet: Packet | null, receiver: ThreadGroup, undo?: Undo): unknown {
  if (packet === null) throw new KilledError('the call was killed, so it has no value');
  const outcome = unpack(packet, receiver, undo);
  if (ending === Ending.Done) return outcome;
  throw outcome;
}

export class Run<T> extends Wait<T> implements Caller {
  private readonly gate: PoolGate;
  private readonly signal: AbortSignal | undefined;
  private args: readonly unknown[] | null;
  private call: Call | null = null;
  private stopListening: (() => void) | null = null;

  constructor(gate: PoolGate, args: readonly unknown[], signal: AbortSignal | undefined) {
    super();
    this.gate = gate;
    this.args = args;
    this.signal = signal;
  }

  protected attempt(): Pending {
    const { gate, signal, args } = this;
    this.args = null;
    signal?.throwIfAborted();
    gate.checkRoom();
    this.call = gate.submit(this, args as unknown[]);
    if (signal !== undefined && !this.isSettled) this.stopListening = onAbort(signal, () => this.abort(signal.reason));
    return PENDING;
  }

  protected override withdraw(): void {
    this.stopListening?.();
    this.gate.dispatcher.cancel(this.call as Call);
  }

  callEnded(ending: Ending, packet: Packet | null): void {
    let value: unknown;
    try {
      value = resultOf(ending, packet, this.task.thread.group);
    } catch (error) {
      return this.callFailed(error);
    }
    this.stopListening?.();
    this.succeed(value as T);
  }

  callFailed(error: unknown): void {
    this.stopListening?.();
    this.fail(error);
  }

  override get dependsOnThreads(): boolean {
    return this.gate.isSimulated;
  }

  describe(): string {
    const runner = this.call?.lane?.runner;
    return runner === undefined ? 'a queued call to a pool' : `a call to a pool, in ${runner}`;
  }
}

export class Close extends Wait<void> {
  private readonly gate: PoolGate;

  constructor(gate: PoolGate) {
    super();
    this.gate = gate;
  }

  protected attempt(): void | Pending {
    this.gate.close();
    if (this.gate.isClosed) return;
    this.gate.closers.add(this);
    return PENDING;
  }

  override get dependsOnThreads(): boolean {
    return this.gate.isSimulated;
  }

  describe(): string {
    return "the end of a pool's calls in close()";
  }
}
