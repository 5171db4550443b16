// The called side: from a record in a ring to the function, and back. call.ts describes the records.
import type { AsyncResource } from 'node:async_hooks';
import type { Packet } from '../codec/format.js';
import { discard, keep } from '../codec/ownership.js';
import { unpack } from '../codec/unpack.js';
import { ringDoorbell } from '../core/doorbell.js';
import { GreenThread, nextThreadId } from '../core/green-thread.js';
import type { ThreadGroup } from '../core/group.js';
import { Cancellation } from '../core/interrupts.js';
import { contextFrom, enterTask, scopeWithin, trackContext } from '../core/context.js';
import { FULL_FUEL, type Inherited, NOTHING_INHERITED, scheduler, type Threadless } from '../core/state.js';
import { BEGUN, type Task } from '../core/task.js';
import { DONE, markReady, RUNNING } from '../core/thread-states.js';
import { sendTo } from '../links/links.js';
import { catchNext, hasIncoming, linkSource } from '../links/polling.js';
import { handlers, Kind, type MessageHandler, onMessage } from '../links/records.js';
import { bellOf, ringBell } from '../memory/bell.js';
import { MAIN_NODE, selfNode } from '../memory/nodes.js';
import { flushOutput, unfinishedLines } from '../output/lines.js';
import { CALL_IDS, Ending, endingOf, FROM_DAEMON, packEnding, receiveAnswer, receiveItem } from './call.js';
import { CallFlag, carried, enterStores } from './context.js';
import { Producer } from './stream.js';

/** What calls are made to. It decides when each one runs. */
export interface Target {
  /** Takes a call that has arrived: to `enqueue` or `answer` it, now or later, or to `drop` one that was taken back. */
  accept(call: IncomingCall): void;
  /** Whether a call that came now would be the next to run, so that its arguments are best read where they lie. */
  readonly isReady: boolean;
}

/** A target whose calls run the user's code, in turns of a Ractor. */
export interface Performer {
  readonly group: ThreadGroup;
  readonly inherited: Inherited;
  /** The async context that each call starts from. */
  readonly context: AsyncResource;
  perform(call: IncomingCall): unknown;
  /** Whether its Ractor is ending, so that a call that is killed has gone with it. */
  readonly isEnding: boolean;
  /** Whether to print the error of a call that fails after it was cancelled. */
  readonly reportsLateFailures: boolean;
  /** Whether a cancelled async call is answered only once its code has stopped. */
  readonly awaitsCancelled?: boolean;
  /** Takes a call that has gone with its Ractor, to answer it later or `reset` it. By default the answer is Lost. */
  callLost?(call: IncomingCall): void;
  /** Whether an answer is sent without waking the caller, which `callEnded` must then see to. */
  readonly defersBell?: boolean;
  /** What to add to the error if a result cannot be sent. */
  readonly resultAdvice?: string;
  /** The call has been answered or dropped. */
  callEnded(call: IncomingCall): void;
  /** What profiles and metrics count the call under. Asked only while one is on, and also after the call has ended. */
  labelOf?(call: IncomingCall): { kind: string; name: string };
  /** Whether it runs none of the user's functions, so that they do not count it at all. Asked at the same times. */
  isInternal?(call: IncomingCall): boolean;
}

const enum CallState {
  Arrived,
  /** It is in its Ractor's line for the GVL. */
  Queued,
  Running,
  /** It has been answered or dropped. */
  Over,
}

/** The calls that a Cancel can reach, by sender and id. Most are over before the next comes, so the newest is kept apart. */
const cancellable = new Map<number, IncomingCall>();
let newest: IncomingCall | null = null;

/** Calls that wait with their target, by `callKey`. The target lists them, and overrides their `cancel`. */
export const heldCalls = new Map<number, IncomingCall>();

const keyOf = (from: number, callId: number): number => from * CALL_IDS + callId;

function listNewest(): void {
  if (newest !== null) cancellable.set(newest.callKey, newest);
  newest = null;
}

export class IncomingCall implements Threadless {
  id = 0;
  name: string | undefined = undefined;
  daemon = false;
  inherited = NOTHING_INHERITED;
  thread: CallThread | null = null;
  fuelCost = FULL_FUEL;
  nextReady: Task | Threadless | null = null;
  performer = null as unknown as Performer;
  isCancelled = false;
  private state = CallState.Arrived;

  /** Its arguments are one or the other, until they are taken. */
  private args: unknown[] | null = null;
  private packet: Packet | null = null;
  /** Set if it began without a thread. */
  private context: AsyncResource | undefined = undefined;
  private readonly flags: number;
  /** Its sender and its id there, as one number. */
  readonly callKey: number;
  /** Set once it has begun to give items. */
  producer: Producer | null = null;

  /** Takes over the packet. */
  constructor(
    target: Target | null,
    private readonly kind: number,
    readonly from: number,
    readonly callId: number,
    readonly detail: number,
    packet: Packet,
  ) {
    this.callKey = from * CALL_IDS + callId;
    this.flags = packet.bytes[packet.start];
    // Handles and classes wait until the call runs: it may never, and the target may first register a class.
    if (target !== null && target.isReady && packet.isPlain) {
      try {
        this.args = unpack(packet, scheduler.resident) as unknown[];
      } catch {
        // It fails in the same way when it runs, and then that is the call's error.
      }
    }
    if (this.args === null) this.packet = keep(packet);
  }

  /** Whether it has been answered or dropped. */
  get isOver(): boolean {
    return this.state === CallState.Over;
  }

  /** Throws if they cannot be read here. The running code gets the caller's carried stores with them. */
  takeArguments(receiver: ThreadGroup): unknown[] {
    const { args: unpacked, packet, flags } = this;
    this.args = this.packet = null;
    const args = unpacked ?? (unpack(packet as Packet, receiver) as unknown[]);
    if ((flags & CallFlag.Stores || carried.length > 0) && this.performer !== null) {
      const context = enterStores(args, flags);
      if (context === null) return args;
      if (this.thread === null) this.context = context;
      else this.thread.context = context;
    }
    return args;
  }

  /** Has `performer` perform it in a turn of its Ractor. */
  enqueue(performer: Performer): void {
    const { group, inherited } = performer;
    this.performer = performer;
    this.inherited = inherited;
    this.id = nextThreadId();
    this.daemon = group.daemon && !group.ended;
    if (!scheduler.tracksContext) trackContext();
    if (newest !== null) listNewest();
    // oxlint-disable-next-line typescript/no-this-alias -- it outlives this method
    newest = this;
    // Hooks see every call as a thread from its arrival on, and a simulation orders only threads.
    if (scheduler.observer !== null || inherited.simulation !== null) return void this.makeThread().begin();
    this.state = CallState.Queued;
    group.append(this, this.daemon);
  }

  needThread(): CallThread {
    if (this.thread !== null) return this.thread;
    const thread = this.makeThread();
    if (this.state === CallState.Queued) thread.beginQueued();
    else if (this.state === CallState.Running) scheduler.running = thread.beginRunning();
    else thread.beginEnded();
    return thread;
  }

  private makeThread(): CallThread {
    const { performer, context } = this;
    if (context !== undefined) return (this.thread = new CallThread(this, BEGUN, contextFrom(context, this)));
    const work = (): unknown => (this.flags & CallFlag.Stream ? this.performStream() : performer.perform(this));
    return (this.thread = new CallThread(this, work, performer.context));
  }

  private performStream(): unknown {
    const result = this.performer.perform(this);
    return this.state === CallState.Over ? undefined : this.produce(result);
  }

  /** For a function that has turned out to give items: an item record with no packet tells the caller so. */
  becomeStream(items: unknown): Promise<void> {
    sendTo(this.from, Kind.Item, this.callId);
    return this.produce(items);
  }

  private produce(result: unknown): Promise<void> {
    this.producer = new Producer((item, size) => {
      sendTo(this.from, Kind.Item, this.callId, size, 0, item);
      if (this.daemon) this.rouseCaller();
    });
    return this.producer.produce(result);
  }

  /** A daemon's messages keep nothing alive, but its caller need be no daemon. */
  private rouseCaller(): void {
    if (this.from !== MAIN_NODE && this.from !== selfNode) ringDoorbell(this.from, bellOf(this.from), true);
  }

  run(): void {
    if (this.thread !== null) return this.thread.run();
    this.state = CallState.Running;
    this.context = scopeWithin(this.performer.context);
    scheduler.threadless = this;
    try {
      this.context.runInAsyncScope(this.step, this);
    } finally {
      scheduler.threadless = scheduler.running = null;
    }
    if (this.thread !== null) return;
    const { group } = this.performer;
    if (group.readyCount > 0 || scheduler.promisesDue) return;
    // It may have settled a promise that an earlier call awaits, and that answer must not wait for a spin to fail.
    if (group.threadCount > 1) scheduler.promisesDue = true;
    // Its caller's next call may be a moment away, and can then run in this turn.
    else if (linkSource.streak !== null) catchNext(handlers[this.kind] as MessageHandler);
  }

  /** Named as a task's is, since backtraces end at that name. */
  private step(): void {
    let ending = Ending.Done;
    let outcome: unknown;
    let goesOn = false;
    enterTask(this, this.context);
    try {
      outcome = this.flags & CallFlag.Stream ? this.performStream() : this.performer.perform(this);
      const result = outcome as { then?: unknown; [Symbol.toStringTag]?: unknown } | null;
      if (typeof result === 'object' && result !== null)
        goesOn = result[Symbol.toStringTag] === 'Generator' || typeof result.then === 'function';
    } catch (error) {
      ending = Ending.Failed;
      outcome = error;
    }
    if (!goesOn && this.thread === null && scheduler.observer === null) this.answer(ending, outcome);
    else if (ending === Ending.Done) this.needThread().goOnWith(outcome);
    else this.needThread().end(false, outcome);
  }

  answer(ending: Ending, value?: unknown): void {
    const wasDropped = this.state === CallState.Over;
    const { performer } = this;
    this.state = CallState.Over;
    if (!wasDropped) {
      if (this.packet !== null) this.drop();
      const { ending: how, packet } = packEnding(
        this.isCancelled ? Ending.Killed : ending,
        value,
        performer?.resultAdvice,
      );
      if (unfinishedLines.size > 0 && performer !== null) flushOutput(performer.group);
      const isForDaemon = this.callId >= FROM_DAEMON;
      sendTo(this.from, this.kind + 1, this.callId, how, 0, packet, 0, isForDaemon || performer?.defersBell);
      if (isForDaemon) ringBell(bellOf(this.from), false);
      else if (this.daemon) this.rouseCaller();
    }
    if (performer === null) return;
    if (newest === this) newest = null;
    else cancellable.delete(this.callKey);
    performer.callEnded(this);
  }

  /** Answers Lost for a call that is not to run here. Arguments that are still packed go back with it. */
  sendBack(): void {
    const { packet } = this;
    this.packet = null;
    this.drop();
    sendTo(this.from, this.kind + 1, this.callId, Ending.Lost, 0, packet);
  }

  /** For a call whose thread has ended before its function ran: it can be queued again. */
  reset(): void {
    listNewest();
    cancellable.delete(this.callKey);
    this.state = CallState.Arrived;
    this.thread = null;
    this.performer = null as unknown as Performer;
  }

  /** Its caller has taken it back, and expects no answer. */
  drop(): void {
    discard(this.packet);
    this.args = this.packet = null;
    this.state = CallState.Over;
  }

  cancel(): void {
    this.isCancelled = true;
    // Not `kill()`: the call may be the one that is reading the link, and that is no self-kill, which ignores masks.
    this.needThread().cancel(new Cancellation('kill'));
  }
}

/** The thread of a call that has needed one. */
export class CallThread extends GreenThread {
  readonly call: IncomingCall;
  override readonly callKey: number;
  /** It is replaced when the call's stores are entered, before its function runs. */
  declare context: AsyncResource;
  /** An error from one of its callbacks, which is what it fails with. */
  private fault: { error: unknown } | null = null;

  constructor(call: IncomingCall, work: unknown, origin: AsyncResource) {
    super(call.performer.group, call.inherited, work, null, origin, call.id);
    this.call = call;
    this.callKey = call.callKey;
    this.name = call.name;
    this.daemon = call.daemon;
  }

  /** Takes the place in line that its call has. */
  beginQueued(): void {
    this.enlist();
    scheduler.observer?.threadEvent('started', this);
    this.markQueued();
    markReady(this);
  }

  beginRunning(): this {
    this.enlist();
    this.state = RUNNING;
    return this;
  }

  /** For a callback that has outlived its call. */
  beginEnded(): void {
    this.state = DONE;
    this.markEnded();
  }

  /** Fails the call for something that its callbacks did. False if that is too late. */
  failWith(error: unknown): boolean {
    if (this.hasEnded || this.fault !== null) return false;
    this.fault = { error };
    this.kill();
    return true;
  }

  override dueCancel(): (() => void) | null {
    const { call } = this;
    return !call.isCancelled && hasIncoming(call.from, Kind.Cancel, call.callId) ? () => call.cancel() : null;
  }

  protected override reportFailure(): void {
    if (this.call.isCancelled && this.call.performer.reportsLateFailures) super.reportFailure(false);
  }

  protected override afterEnd(): void {
    const { call, fault } = this;
    if (call.isCancelled && !this.settled && call.performer.awaitsCancelled)
      return this.whenSettled(() => call.answer(Ending.Killed));
    if (fault !== null) return call.answer(Ending.Failed, fault.error);
    const ending = endingOf(this);
    if (ending !== Ending.Killed || !call.performer.isEnding) call.answer(ending, this.outcome);
    else if (call.performer.callLost === undefined || call.isCancelled) call.answer(Ending.Lost);
    else call.performer.callLost(call);
  }
}

/** Handles the calls of one kind, and their answers. `find` gives the target at an address, or null if it is gone. */
export function onCall(kind: number, find: (address: number, generation: number) => Target | null): void {
  onMessage(kind + 1, receiveAnswer);
  onMessage(Kind.Item, receiveItem);
  onMessage(Kind.Credit, receiveCredit);
  onMessage(kind, (from, id, address, generation, packet, detail) => {
    const target = find(address, generation);
    const call = new IncomingCall(target, kind, from, id, detail, packet as Packet);
    if (target === null) call.answer(Ending.Lost);
    else target.accept(call);
  });
}

/** A call that has come from a node, and has not been answered. */
export function incomingCall(from: number, id: number): IncomingCall | undefined {
  listNewest();
  return cancellable.get(keyOf(from, id)) ?? heldCalls.get(keyOf(from, id));
}

export const receiveCancel: MessageHandler = (from, id) => incomingCall(from, id)?.cancel();

const receiveCredit: MessageHandler = (from, id, items, bytes) =>
  incomingCall(from, id)?.producer?.credit(items, bytes);

export function cancelCallsFrom(node: number): void {
  for (const call of [...heldCalls.values(), ...runningCalls()]) if (call.from === node && !call.isOver) call.cancel();
}

/** The calls that are queued in a Ractor of this node, or running. */
export function runningCalls(): IncomingCall[] {
  listNewest();
  return [...cancellable.values()];
}
