// A call whose function gives items before its answer. It is an ordinary call with `CallFlag.Stream`, and two more records:
//
//   item     Kind.Item     id, its size in bytes      the item
//   credit   Kind.Credit   id, items, bytes           that the reader has taken since the last credit
//
// The producer waits while a whole window is uncredited, and the reader gives credit for each half window. So a reader
// that has taken everything has always freed its producer.
//
// Each item is sent as it is yielded, since the next may take any time to compute. The link does the batching: a reader
// that is awake needs no doorbell, and takes many records at a time.
import { types } from 'node:util';
import type { Packet } from '../codec/format.js';
import { discard, keep } from '../codec/ownership.js';
import { pack } from '../codec/pack.js';
import { unpack } from '../codec/unpack.js';
import { Fifo } from '../core/fifo.js';
import type { GreenThread } from '../core/green-thread.js';
import { pendingCancellation } from '../core/interrupts.js';
import { shouldYield } from '../core/loop.js';
import { currentTask } from '../core/context.js';
import type { Task } from '../core/task.js';
import { AMBIENT } from '../core/thread-states.js';
import { WaitList } from '../core/wait-list.js';
import { PENDING, type Pending, type Wait, WaitState } from '../core/wait.js';
import { isGenerator, isThenable, type Sequence } from '../core/work.js';
import { invalidType, KilledError, show } from '../errors.js';

import { WaitUntil } from '../sync/take.js';
import { shield } from '../tasks/nested.js';
import { checkpoint, pass } from '../tasks/safepoint.js';
import { onAbort } from '../tasks/thread.js';
import type { Call, ItemReceiver } from './call.js';
import { behindCallbacks } from './callback-order.js';
import { ItemSequence } from './item-loop.js';
import { NO_MORE, Results, type Step } from './sequence.js';

export const WINDOW_ITEMS = 1024;
export const WINDOW_BYTES = 1024 * 1024;

/** Any item of a window or more counts the same, so that sums stay within a record's words. */
function sizeOf({ start, end, attachments }: Packet): number {
  let size = end - start;
  if (attachments === null) return Math.min(size, WINDOW_BYTES);
  for (const part of attachments) {
    if (typeof part === 'string') size += part.length;
    else if (types.isArrayBuffer(part) || ArrayBuffer.isView(part)) size += part.byteLength;
    else if (part instanceof Blob) size += part.size;
  }
  return Math.min(size, WINDOW_BYTES);
}

/** The called side. */
export class Producer {
  /** What has been sent and not credited. */
  private items = 0;
  private bytes = 0;
  private readonly stalled = new WaitList();
  /** How many items it has sent. */
  sent = 0;

  constructor(private readonly send: (item: Packet, size: number) => void) {}

  credit(items: number, bytes: number): void {
    this.items -= items;
    this.bytes -= bytes;
    this.stalled.wakeAll();
  }

  get hasRoom(): boolean {
    return this.items < WINDOW_ITEMS && this.bytes < WINDOW_BYTES;
  }

  /** Runs in the call's thread, with what its function has returned. */
  async produce(result: unknown): Promise<void> {
    const task = currentTask();
    const source = (isThenable(result) ? await result : result) as AsyncIterable<unknown> | undefined;
    if (typeof source?.[Symbol.asyncIterator] !== 'function') {
      const what = isGenerator(source) ? 'is a function*, which is a thread' : `returned ${show(source)}`;
      throw invalidType(`stream() takes the items of an async function*, but the body ${what}: use run() for it`);
    }
    const iterator = source[Symbol.asyncIterator]();
    for (let step; !(step = await iterator.next()).done;) {
      try {
        const packet = pack(step.value, undefined, 'item');
        const size = sizeOf(packet);
        this.items++;
        this.sent++;
        this.bytes += size;
        this.send(packet, size);
        if (!this.hasRoom) await new WaitUntil('the reader of its stream', this.stalled, () => this.hasRoom);
        else if (shouldYield(task)) await pass();
        else if (task.alerted) await checkpoint();
      } catch (error) {
        // The generator stands at a yield and has not been interrupted, so its cleanup may wait as usual.
        await shield(() => iterator.return?.());
        throw error;
      }
    }
  }
}

/** An item that holds handles or classes. It is unpacked only if it is taken. */
class Unopened {
  constructor(readonly packet: Packet) {}
}

const dropped = new FinalizationRegistry<Inbox<unknown>>((inbox) => inbox.stop());

/** The calling side: the items that have come, and then how the call ended. The call's `settle` passes that on. */
export class Inbox<T> extends Results<T> implements ItemReceiver {
  private isOver = false;
  private call = null as unknown as Call<unknown>;
  /** Each item, followed by its size. */
  private readonly queue = new Fifo<unknown>();
  private hasEnded = false;
  private failure: { error: unknown } | null = null;
  /** What has been taken and not credited. */
  private items = 0;
  private bytes = 0;
  private lastReader: GreenThread | null = null;
  private unwatch: (() => void)[] = [];

  /** Makes the call, by default for the running code. */
  open(call: Call<unknown>, creator = currentTask()): Sequence<T> {
    const sequence = new ItemSequence<T>(this);
    this.call = call;
    call.receiver = this;
    if (creator.alerted && pendingCancellation(creator, true) !== null) {
      this.cancel();
      return sequence;
    }
    dropped.register(sequence, this, this);
    this.watch(creator);
    call.startDetached(creator);
    return sequence;
  }

  /** It goes with the work that made it, if that is cancelled, unless another thread has taken over the reading. */
  private watch(creator: Task): void {
    const { thread } = creator;
    this.unwatch.push(thread.group.onEnd(() => this.cancel()));
    if (creator === thread && thread.state === AMBIENT) return;
    const check = (): void => {
      if ((this.lastReader ?? thread) === thread && pendingCancellation(creator, true) !== null) this.cancel();
    };
    if (!creator.ownSignal.aborted) this.unwatch.push(onAbort(creator.ownSignal, check));
  }

  receive(packet: Packet, size: number): void {
    const { group } = this.call.task.thread;
    const item = packet.isPlain ? unpack(packet, group) : new Unopened(keep(packet));
    const held = behindCallbacks.size === 0 ? undefined : behindCallbacks.get(group);
    if (held === undefined) this.add(item, size);
    else held.push(this.add.bind(this, item, size));
  }

  /** For an item that has been read already. */
  add(item: unknown, size: number): void {
    if (this.isOver) return item instanceof Unopened ? discard(item.packet) : undefined;
    this.queue.push(item);
    this.queue.push(size);
    this.wakeReader();
  }

  /** An error comes after the items before it. A cancellation does not wait for them. */
  end(state: WaitState, outcome: unknown): void {
    if (this.isOver) return;
    if (state >= WaitState.Aborted) return this.close({ error: outcome });
    const finish = (): void => {
      if (this.isOver) return;
      this.hasEnded = true;
      if (state === WaitState.Rejected) this.failure = { error: outcome };
      this.wakeReader();
    };
    const held = behindCallbacks.get(this.call.task.thread.group);
    if (held === undefined) finish();
    else held.push(finish);
  }

  protected poll(reader: Wait<unknown>): Step<T> | Pending {
    const { queue, call } = this;
    this.lastReader = reader.task.thread;
    if (queue.size === 0) {
      if (!this.hasEnded) return PENDING;
      const { failure } = this;
      this.stop();
      if (failure !== null) throw failure.error;
      return NO_MORE;
    }
    const item = this.shift();
    if (!(item instanceof Unopened)) return { done: false, value: item as T };
    try {
      return { done: false, value: unpack(item.packet, call.task.thread.group) as T };
    } catch (error) {
      this.stop();
      throw error;
    }
  }

  takeReady(reader: Task): Step<T> | null {
    const { queue } = this;
    if (queue.size === 0 || this.readers.size > 0 || queue.at(0) instanceof Unopened) return null;
    this.lastReader = reader.thread;
    return { done: false, value: this.shift() as T };
  }

  /** Whether items wait, and nobody has asked for one. */
  get isUnread(): boolean {
    return this.queue.size > 0 && this.readers.size === 0;
  }

  /** The thread that has last read from it, or else the one that made it. */
  get reader(): GreenThread {
    return this.lastReader ?? this.call.task.thread;
  }

  private shift(): unknown {
    const { queue, call } = this;
    const item = queue.shift();
    this.bytes += queue.shift() as number;
    if (++this.items >= WINDOW_ITEMS / 2 || this.bytes >= WINDOW_BYTES / 2) {
      call.credit(this.items, this.bytes);
      this.items = this.bytes = 0;
    }
    return item;
  }

  stop(): void {
    this.close(null);
    this.failure = null;
  }

  override loopInterrupted(): void {
    this.cancel();
  }

  /** Whoever reads on must not take this for the end of the items. */
  private cancel(): void {
    this.close({ error: new KilledError('the stream was cancelled with the work that made or read it') });
  }

  private close(failure: { error: unknown } | null): void {
    if (this.isOver) return;
    this.isOver = this.hasEnded = true;
    this.failure = failure;
    dropped.unregister(this);
    for (const unwatch of this.unwatch.splice(0)) unwatch();
    while (this.queue.size > 0) {
      const item = this.queue.shift();
      if (item instanceof Unopened) discard(item.packet);
    }
    if (this.call.isStarted) this.call.abort(undefined);
    this.wakeReader();
  }

  override get subject(): object {
    return this.call;
  }

  get dependsOnThreads(): boolean {
    return this.call.dependsOnThreads;
  }

  describe(): string {
    return `the next item of ${this.call.describe()}`;
  }
}
