// The called side of a served object or a callback.
import type { AsyncResource } from 'node:async_hooks';
import { Ending, type IncomingCall, type MessageHandler, type Performer, type Target } from '#runtime:calls';
import { CELL_WORDS, CellFlag, cells, cellWords, setFlags } from '#runtime:cells';
import { ClosedError } from '#runtime:errors';
import { selfNode } from '#runtime:memory';
import { currentContext, emptyContext, type Inherited } from '#runtime:scheduler';
import type { Task, ThreadGroup } from '#runtime:threads';
import { makePlace, STARTED } from '../placement/claim.js';
import { ownedHandles } from '../placement/endpoint.js';
import { ELSEWHERE, PortHandle } from '../port/port.js';
import { LocalRactor } from '../ractor/local-ractor.js';

type Method = (...args: unknown[]) => unknown;

/** What a proxy's calls go to. A call's detail is the number of its method. */
export abstract class MethodTarget implements Target, Performer {
  readonly group: ThreadGroup;
  readonly inherited: Inherited;
  context: AsyncResource = currentContext();
  readonly isReady = true;
  readonly reportsLateFailures = true;
  protected isDisposed = false;
  private readonly methods: readonly string[];
  private object: Record<string, Method> | null;
  /** The calls that it has accepted, and that have not ended. */
  private calls = 0;

  constructor(creator: Task, object: object, methods: readonly string[]) {
    this.group = creator.thread.group;
    this.inherited = { ...creator.inherited, mask: null };
    this.object = object as Record<string, Method>;
    this.methods = methods;
  }

  get isEnding(): boolean {
    return this.group instanceof LocalRactor && this.group.isDecided;
  }

  protected abstract get takesCalls(): boolean;

  accept(call: IncomingCall): void {
    if (this.takesCalls) {
      this.calls++;
      call.name = this.methods[call.detail];
      call.enqueue(this);
    } else if (this.isEnding) {
      call.answer(Ending.Lost);
    } else {
      call.answer(Ending.Failed, new ClosedError('the callback has been disposed of, so it cannot be called'));
    }
  }

  perform(call: IncomingCall): unknown {
    return (this.object as Record<string, Method>)[call.name as string](...call.takeArguments(this.group));
  }

  callEnded(call: IncomingCall): void {
    const { group } = this;
    this.calls--;
    if (this.isDisposed) this.dispose();
    // The Ractor's failure goes to this caller, so it is not printed.
    if (group instanceof LocalRactor && group.isDecided && !call.isCancelled) group.watchers ??= new Set();
  }

  /** It takes no more calls. What it ran may hold proxies that lead back here, through other workers or none. */
  dispose(): void {
    this.isDisposed = true;
    if (this.calls > 0) return;
    this.object = null;
    this.context = emptyContext;
  }
}

/**
 * The address of a target. It is a port only in how it is sent and counted: it never closes, so that a caller is told of
 * a Ractor that has ended. The target does not hold it, so it is collected when nobody can call any more.
 */
export class TargetPort extends PortHandle {
  constructor(readonly target: MethodTarget) {
    super(ELSEWHERE);
  }

  override get place(): number {
    return makePlace(selfNode, 0, STARTED);
  }

  protected override describeInCell(): void {
    cellWords[this.cell * CELL_WORDS + cells.PLACE] = this.place;
    setFlags(this.cell, CellFlag.Port);
  }
}

/** The caller holds a reference to the cell, whose release cannot overtake its calls. */
export const findServed = (cell: number): MethodTarget | null =>
  (ownedHandles.get(cell) as TargetPort | undefined)?.target ?? null;

export const receiveDispose: MessageHandler = (_from, cell) => findServed(cell)?.dispose();
