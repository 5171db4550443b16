// The caller's side of "run this there and give me the answer". incoming.ts is the other side.
//
//   call     its kind         id, address, generation, detail     the arguments
//   answer   the next kind    id, Ending                          the result or the error
//   cancel   Kind.Cancel      id
//
// The address and generation name the target on that node, and the detail is the target's to read: a method, a ticket.
// A call is pending until it is answered, its node is lost, or it is taken back before it has started. Cancelling
// releases the caller at once, but the call stays pending, so that its sender can tell when it has really ended.
// stream.ts adds items before the answer.
import { types } from 'node:util';
import { now } from '../clock.js';
import type { Packet } from '../codec/format.js';
import { discard, keep } from '../codec/ownership.js';
import { pack, packError } from '../codec/pack.js';
import { type Undo, unpack } from '../codec/unpack.js';
import type { GreenThread } from '../core/green-thread.js';
import { scheduler } from '../core/state.js';
import { DONE, FAILED } from '../core/thread-states.js';
import { Wait, WaitState } from '../core/wait.js';
import { invalidType, KilledError, UnsendableError, WorkerLostError } from '../errors.js';
import { sendTo } from '../links/links.js';
import { catchSoon, linkSource } from '../links/polling.js';
import { Kind, type MessageHandler } from '../links/records.js';
import { isMainNode, type NodeLoss } from '../memory/nodes.js';
import { behindCallbacks } from './callback-order.js';

const FIRST_TABLE = 64;
/** A table larger than this is given back once it is empty. */
const KEPT_TABLE = 4096;

/**
 * The calls that this node has made, each at its id modulo the length, which is a power of two and at least twice their
 * number. A Map would do, but those that it has dropped survive in its old tables, and fill the old generation.
 */
let pending: (Call<unknown> | null)[] = emptyTable(FIRST_TABLE);
let pendingCount = 0;
let lastId = 0;

function emptyTable(length: number): null[] {
  return Array<null>(length).fill(null);
}

function growTable(): void {
  const calls = pending;
  pending = emptyTable(2 * calls.length);
  for (const call of calls) if (call !== null) pending[call.id & (pending.length - 1)] = call;
}

/** Ids stay below this, since small integers are the cheapest keys. */
export const CALL_IDS = 2 ** 30;
/** Added to the id of a daemon's call from a worker, whose answer must not make that worker keep the process alive. */
export const FROM_DAEMON = CALL_IDS / 2;

export const NO_NODE = -1;

export interface ItemReceiver {
  /** Takes over the packet. */
  receive(packet: Packet, size: number): void;
}

export abstract class Call<T> extends Wait<T> {
  /** While it is pending: its id, and the node that has it. */
  id = 0;
  node = NO_NODE;
  /** When it was made, for an observer; otherwise 0. */
  madeAt = 0;
  /** When its caller gave it up, or 0. */
  cancelledAt = 0;
  /** Set for a stream, before it starts. */
  receiver: ItemReceiver | null = null;
  /** Settles it with an answer that is held behind callbacks. */
  private deliverHeld: (() => void) | null = null;

  /** Makes it pending, and gives the id that its answer must have. */
  open(node: number): number {
    if (2 * ++pendingCount > pending.length) growTable();
    const mask = pending.length - 1;
    let id = lastId;
    do id = (id % (FROM_DAEMON - 1)) + 1;
    while (pending[id & mask] !== null);
    pending[id & mask] = this;
    this.node = node;
    lastId = id;
    if (!isMainNode && this.task?.thread.daemon) id += FROM_DAEMON;
    this.id = id;
    if (scheduler.observer !== null) scheduler.observer.callOpened?.(this);
    return id;
  }

  /** A lone call's answer may be a moment away, and to spin for it costs less than to come back for it. */
  override then<A = T, B = never>(
    onValue?: ((value: T) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    const { streak } = linkSource;
    if (
      streak !== null &&
      onError !== undefined &&
      streak.from === this.node &&
      pendingCount === 1 &&
      this.id !== 0 &&
      scheduler.observer === null
    )
      catchSoon(receiveAnswer);
    return super.then(onValue, onError);
  }

  /** Has another call get its items and its answer. */
  protected passTo(heir: Call<unknown>): void {
    pending[this.id & (pending.length - 1)] = heir;
    heir.id = this.id;
    heir.node = this.node;
    this.id = 0;
  }

  /** Expects no answer any more. One that comes all the same is discarded. */
  close(): void {
    if (this.id === 0) return;
    pending[this.id & (pending.length - 1)] = null;
    this.id = 0;
    if (--pendingCount === 0 && pending.length > KEPT_TABLE) pending = emptyTable(FIRST_TABLE);
  }

  /** Takes over the packet, and settles the wait. `undo` gets what undoes the import of the result. */
  answered(ending: Ending, packet: Packet | null, undo?: Undo): void {
    if (this.state >= WaitState.Fulfilled) return discard(packet);
    if (ending === Ending.Lost) return this.lost(null);
    if (behindCallbacks.size > 0 && this.deliverHeld === null && this.hold(ending, packet, undo)) return;
    if (packet === null) return this.fail(new KilledError('the call was killed, so it has no value'));
    let outcome: unknown;
    try {
      outcome = unpack(packet, this.task.thread.group, undo);
    } catch (error) {
      return this.fail(error);
    }
    this.settle(ending === Ending.Done ? WaitState.Fulfilled : WaitState.Rejected, outcome);
  }

  private hold(ending: Ending, packet: Packet | null, undo?: Undo): boolean {
    const held = behindCallbacks.get(this.task.thread.group);
    if (held === undefined) return false;
    const kept = packet && keep(packet);
    // A subclass has done its part already.
    const deliver = (): void => void (this.isSettled || Call.prototype.answered.call(this, ending, kept, undo));
    held.push((this.deliverHeld = deliver));
    return true;
  }

  /** A call that has been answered has had its effect, so the answer stands. */
  override abort(reason: unknown): void {
    this.deliverHeld?.();
    super.abort(reason);
  }

  /** There will be no answer: its node is lost, or with null, its target is gone. */
  lost(_loss: NodeLoss | null): void {
    this.fail(new WorkerLostError('the worker ended before it could answer'));
  }

  /** For a stream: tells its producer how much the reader has taken. */
  credit(items: number, bytes: number): void {
    if (this.id !== 0) sendTo(this.node, Kind.Credit, this.id, items, bytes);
  }

  protected override withdraw(): void {
    this.cancelledAt = now();
    if (this.id !== 0) sendTo(this.node, Kind.Cancel, this.id);
  }
}

export function pendingCall(id: number): Call<unknown> | null {
  const call = pending[id & (pending.length - 1)];
  return call?.id === id ? call : null;
}

export const pendingCalls = (): Call<unknown>[] => pending.filter((call) => call !== null);

export const receiveAnswer: MessageHandler = (_from, id, ending, _c, packet) => {
  const call = pending[id & (pending.length - 1)];
  if (call?.id !== id) return discard(packet);
  call.close();
  call.answered(ending, packet);
};

export const receiveItem: MessageHandler = (_from, id, size, _c, packet) => {
  const receiver = pendingCall(id)?.receiver;
  if (receiver) receiver.receive(packet as Packet, size);
  else discard(packet);
};

export function failCallsTo(node: number, loss: NodeLoss): void {
  for (const call of pendingCalls()) {
    if (call.id === 0 || call.node !== node) continue;
    call.close();
    call.lost(loss);
  }
}

// How work ends, and how that travels back: the one rule for calls of every kind, blocking calls and Ractors.

export const enum Ending {
  Done,
  Killed,
  Failed,
  /** What should have run it is gone. */
  Lost,
}

export const endingOf = ({ state }: GreenThread): Ending =>
  state === DONE ? Ending.Done : state === FAILED ? Ending.Failed : Ending.Killed;

export interface PackedEnding {
  ending: Ending;
  /** The result or the error, if there is one. Like any from `pack`, it is valid until the next. */
  packet: Packet | null;
}

/** It never throws: a result that cannot be sent becomes the error, with `advice` added. */
export function packEnding(ending: Ending, value: unknown, advice?: string): PackedEnding {
  if (ending === Ending.Killed || (ending === Ending.Lost && value === undefined)) return { ending, packet: null };
  if (ending !== Ending.Done) return { ending, packet: packError(value) };
  try {
    return { ending, packet: pack(value) };
  } catch (error) {
    if (types.isGeneratorObject(value) && Symbol.asyncIterator in value) return packEnding(Ending.Failed, notAResult());
    const isAdvised = advice !== undefined && error instanceof UnsendableError;
    return packEnding(Ending.Failed, isAdvised ? addToMessage(error, advice) : error);
  }
}

function addToMessage(error: Error, text: string): Error {
  const { message, stack } = error;
  error.message = `${message}. ${text}`;
  if (stack !== undefined) error.stack = stack.replace(message, () => error.message);
  return error;
}

const notAResult = (): Error =>
  invalidType(
    'an async generator has items and no result: read it with pool.stream(), or serve it as an `async *` method',
  );
