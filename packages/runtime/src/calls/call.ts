// The caller's side of "run this there and give me the answer". incoming.ts is the other side.
//
//   call     its kind         id, address, generation, detail     the arguments
//   answer   the next kind    id, Ending                          the result or the error
//   cancel   Kind.Cancel      id
//
// The address and generation name the target on that node, and the detail is the target's to read: a method, a ticket.
// A call is pending until it is answered, its node is lost, or it is taken back before it has started. Cancelling
// releases the caller at once, but the call stays pending, so that its sender can tell when it has really ended.
import type { Packet } from '../codec/format.js';
import { discard } from '../codec/ownership.js';
import { type Undo, unpack } from '../codec/unpack.js';
import { Wait, WaitState } from '../core/wait.js';
import { KilledError, WorkerLostError } from '../errors.js';
import { sendTo } from '../links/links.js';
import { Kind, type MessageHandler } from '../links/records.js';
import type { NodeLoss } from '../memory/nodes.js';
import { Ending } from './ending.js';

/** The calls that this node has made, by id. */
const pending = new Map<number, Call<unknown>>();
let lastId = 0;

/** Ids stay below this, since small integers are the cheapest keys. */
export const CALL_IDS = 2 ** 30;

export const NO_NODE = -1;

export abstract class Call<T> extends Wait<T> {
  /** While it is pending: its id, and the node that has it. */
  id = 0;
  node = NO_NODE;

  /** Makes it pending, and gives the id that its answer must have. */
  open(node: number): number {
    do lastId = (lastId + 1) & (CALL_IDS - 1);
    while (lastId === 0 || pending.has(lastId));
    pending.set(lastId, this);
    this.node = node;
    return (this.id = lastId);
  }

  /** Expects no answer any more. One that comes all the same is discarded. */
  close(): void {
    pending.delete(this.id);
    this.id = 0;
  }

  /** Takes over the packet, and settles the wait. `undo` gets what undoes the import of the result. */
  answered(ending: Ending, packet: Packet | null, undo: Undo | null = null): void {
    if (this.state >= WaitState.Fulfilled) return packet === null ? undefined : discard(packet);
    if (ending === Ending.Lost) return this.lost(null);
    if (packet === null) return this.fail(new KilledError('the call was killed, so it has no value'));
    let outcome: unknown;
    try {
      outcome = unpack(packet, this.task.thread.group, undo);
    } catch (error) {
      return this.fail(error);
    }
    this.settle(ending === Ending.Done ? WaitState.Fulfilled : WaitState.Rejected, outcome);
  }

  /** There will be no answer: its node is lost, or with null, its target is gone. */
  lost(_loss: NodeLoss | null): void {
    this.fail(new WorkerLostError('the worker ended before it could answer'));
  }

  protected override withdraw(): void {
    if (this.id !== 0) sendTo(this.node, Kind.Cancel, this.id);
  }
}

export const receiveAnswer: MessageHandler = (_from, id, ending, _c, packet) => {
  const call = pending.get(id);
  if (call === undefined) return packet === null ? undefined : discard(packet);
  pending.delete(id);
  call.id = 0;
  call.answered(ending, packet);
};

export function failCallsTo(node: number, loss: NodeLoss): void {
  for (const call of pending.values()) {
    if (call.node !== node) continue;
    call.close();
    call.lost(loss);
  }
}
