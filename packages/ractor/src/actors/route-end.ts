// The called side of a route: route.ts describes the records.
import { type InLine, type Line } from '#runtime:basics';
import { Ending, heldCalls, IncomingCall, Kind, type MessageHandler, ResultSequence, sendTo } from '#runtime:calls';
import type { Packet } from '#runtime:codec';
import { slotOf } from '#runtime:memory';
import type { ThreadGroup } from '#runtime:threads';
import type { Family } from './family.js';
import { blockOf, IN_BLOCK } from './marks.js';
import { methodOf } from './methods.js';
import { RoutedCall } from './route.js';

/** Where routes lead: an actor, or a relay. */
export interface Destination {
  readonly family: Family;
  /** The first of the routes that are open to it. */
  ends: RouteEnd | null;
  accept(call: ArrivedCall): void;
  /** Calls or routes have gone. */
  advance(): void;
}

/** The open routes, by their callers' slots and their indexes there. */
const endsBySlot: (Map<number, RouteEnd> | undefined)[] = [];

export class RouteEnd {
  readonly marks: Int32Array;
  /** Another route to the same destination. */
  other: RouteEnd | null;

  constructor(
    readonly destination: Destination,
    readonly from: number,
    readonly index: number,
  ) {
    this.marks = blockOf(from, index);
    this.other = destination.ends;
    destination.ends = this;
    (endsBySlot[slotOf(from)] ??= new Map()).set(index, this);
  }

  close(): void {
    const { destination, from, index } = this;
    let before = destination.ends as RouteEnd;
    while (before !== this && before.other !== this) before = before.other as RouteEnd;
    if (before === this) destination.ends = this.other;
    else before.other = this.other;
    endsBySlot[slotOf(from)]?.delete(index);
    sendTo(from, Kind.RouteClosed, index);
  }
}

export function closeRoutesTo(destination: Destination): void {
  while (destination.ends !== null) destination.ends.close();
}

export function closeRoutesFrom(node: number): void {
  for (const end of endsBySlot[slotOf(node)]?.values() ?? []) {
    if (end.from !== node) continue;
    end.close();
    end.destination.advance();
  }
}

const READY = { isReady: true, accept(): void {} };

export class ArrivedCall extends IncomingCall implements InLine<ArrivedCall> {
  ahead: ArrivedCall | null = null;
  behind: ArrivedCall | null = null;
  /** The line of its actor that it is in, if any. */
  line: Line<ArrivedCall> | null = null;
  hasStarted = false;
  /** Whether it is with its actor, and not yet with an activation. */
  isHeld = false;

  constructor(
    readonly end: RouteEnd,
    from: number,
    id: number,
    private readonly number: number,
    detail: number,
    packet: Packet,
  ) {
    super(READY, Kind.ActorCall, from, id, detail, packet);
    if (detail > 0) this.name = methodOf(detail);
  }

  /** From here on it will not be sent again. */
  markStarted(): void {
    this.hasStarted = true;
    Atomics.store(this.end.marks, this.end.index & IN_BLOCK, this.number);
  }

  /** For a method's call: its arguments. It has its `name` afterwards. */
  begin(receiver: ThreadGroup): unknown[] {
    this.markStarted();
    const args = this.takeArguments(receiver);
    this.name ??= args.pop() as string;
    return args;
  }

  /** What to do with a method's result. */
  give(result: unknown): unknown {
    if (typeof result !== 'object' || result === null) return result;
    if (result instanceof RoutedCall) return this.passOn(result);
    const hasItems = result instanceof ResultSequence || Reflect.get(result, Symbol.toStringTag) === 'AsyncGenerator';
    return hasItems ? this.becomeStream(result) : result;
  }

  /** Another actor's answer may turn out to be a stream. */
  private async passOn(call: PromiseLike<unknown>): Promise<unknown> {
    return this.give(await call);
  }

  hold(): void {
    this.isHeld = true;
    heldCalls.set(this.callKey, this);
  }

  /** Takes it out of its line. */
  release(): void {
    if (this.isHeld) heldCalls.delete(this.callKey);
    this.line?.remove(this);
    this.isHeld = false;
    this.line = null;
  }

  /** Answers a call that no activation has. */
  refuse(error: unknown): void {
    this.release();
    this.answer(Ending.Failed, error);
  }

  override cancel(): void {
    if (!this.isHeld) return super.cancel();
    // A stop that has begun goes on.
    if (this.hasStarted) return;
    this.release();
    this.answer(Ending.Killed);
    this.end.destination.advance();
  }
}

export const receiveActorCall: MessageHandler = (from, id, index, number, packet, detail) => {
  const end = endsBySlot[slotOf(from)]?.get(index);
  if (end === undefined) new IncomingCall(null, Kind.ActorCall, from, id, detail, packet as Packet).sendBack();
  else end.destination.accept(new ArrivedCall(end, from, id, number, detail, packet as Packet));
};
