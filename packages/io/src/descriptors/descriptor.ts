import { close } from 'node:fs';
import { setTimeout } from '#runtime:basics';
import { strikeOff, withoutLeaking } from '#runtime:memory';
import { inEmptyContext } from '#runtime:scheduler';
import { type Wait, WaitList } from '#runtime:waits';
import { IRREGULAR, READABLE, WRITABLE } from '../pollers/poller.js';
import { isReady, isSelected } from '../system/descriptors.js';
import { EMFILE } from '../system/libc.js';
import { POLLIN } from '../system/platforms.js';
import { systemError } from '../system/system-error.js';
import * as closeWait from './close-wait.js';
import { discardInMessage, subjectOfSlot } from './in-messages.js';
import { closeQuietly, ownRow, table, wakeRows } from './own-row.js';
import { Reactor } from './reactor.js';
import { hold, letGo, takeSlot } from './references.js';
import { CLOSED, FD, OPEN, SLOT_OF_NUMBER, STATE, TRAITS } from './table.js';
import { BORROWED, FILE, GIVEN_UP, QUIET_FIFO } from './traits.js';

/** One Ractor's hold on a descriptor. */
export interface Holder {
  readonly group: object;
  /** The descriptor has begun to close, has closed, or has seen a handover end. */
  descriptorChanged(): void;
}

/** The descriptors that this node holds, by slot. */
export const descriptors = new Map<number, Descriptor>();

export const reactor = new Reactor((slot, events) => descriptors.get(slot)?.becameReady(events));

export const refreshSlot = (slot: number): void => descriptors.get(slot)?.refresh();

const LONGEST_PAUSE_MS = 50;

/** For what no event announces: longer each time. */
export const pauseAfter = (attempts: number): number => Math.min(2 ** attempts, LONGEST_PAUSE_MS);

/** Leaves them in the list, so that those woken in vain keep their order. A wait leaves it when it ends. */
function wakeInPlace(waiters: WaitList | null): void {
  for (let wait = waiters === null ? null : waiters.first; wait !== null; wait = wait.later) wait.wake();
}

/** This node's side of a slot: its one reference, its count of users, and its waiters. */
export class Descriptor {
  /** -1 once the node has let go of it, which counts as closed. */
  slot: number;
  readonly fd: number;
  readonly traits: number;
  /** Runs on the node that closes the number, just before. */
  beforeRelease: (() => void) | null = null;
  /** What close(2) reported, if this node called it. */
  closeError: Error | null = null;
  /** A read has come up short since the last event, so the next one would only give EAGAIN. */
  drained = false;
  /** For a QUIET_FIFO: the last read found the end, which the system tells only once. */
  hasEnded = false;
  /** How often `lookAgainSoon` has been called since bytes last passed. */
  idleLooks = 0;

  /** Most have one holder, which needs no Map. */
  private holder: Holder | null = null;
  private moreHolders: Map<object, Holder> | null = null;
  private isLookDue = false;
  /** Whether the poller cannot be relied on to report it. */
  private isUnannounced: boolean;
  private readonly row: number;
  private users = 0;
  /** Open, and never sent. No other node can close it, so its users need not show themselves in the table. */
  private isPrivate = false;
  private releasing = false;
  private watched = 0;
  private irregular = false;
  private readers: WaitList | null = null;
  private writers: WaitList | null = null;
  /** An event wakes only the first, which wakes the next when it ends. */
  private acceptors: WaitList | null = null;
  /** Waits that any event or change wakes, until they remove themselves. */
  private observers: Set<Wait<unknown>> | null = null;

  /** Takes over one reference to `slot`. */
  private constructor(slot: number) {
    this.row = ownRow();
    this.slot = slot;
    this.fd = slot < 0 ? -1 : table.words[table.slotBase(slot) + FD];
    this.traits = slot < 0 ? 0 : table.words[table.slotBase(slot) + TRAITS];
    this.isUnannounced = (this.traits & QUIET_FIFO) !== 0;
    if (slot < 0) return;
    hold(table, this.row, slot);
    descriptors.set(slot, this);
  }

  /** Takes over a number, and closes it on failure. Whoever makes the number holds off termination until this is done. */
  static own(fd: number, traits: number): Descriptor {
    try {
      ownRow();
      // Now, because by the first wait the process may have no number left for it.
      if (!(traits & FILE)) reactor.start();
      const slot = takeSlot(table, fd, traits);
      if (slot < 0) throw systemError(EMFILE, 'open');
      if (fd < table.slots) Atomics.store(table.words, table.slotBase(fd) + SLOT_OF_NUMBER, slot);
      const descriptor = new Descriptor(slot);
      descriptor.isPrivate = true;
      return descriptor;
    } catch (error) {
      closeQuietly(fd, traits);
      throw error;
    }
  }

  /** Takes over the reference of a message. */
  static receive(slot: number): Descriptor {
    const known = descriptors.get(slot);
    if (known !== undefined) {
      discardInMessage(slot);
      return known;
    }
    try {
      ownRow();
    } catch (error) {
      discardInMessage(slot);
      throw error;
    }
    return withoutLeaking(() => {
      strikeOff(subjectOfSlot(slot));
      return new Descriptor(slot);
    });
  }

  /** Comes before anything that lets another node have it, and before a close. */
  publish(): void {
    if (!this.isPrivate) return;
    this.isPrivate = false;
    if (this.users > 0) closeWait.enter(table, this.row, this.slot);
  }

  get workersUsing(): number {
    return this.isPrivate ? Math.min(this.users, 1) : closeWait.usersOf(table, this.slot).length;
  }

  /** A plain read is enough: only `enter` gives the right to the number, and a user that misses a close is woken. */
  get isOpen(): boolean {
    return this.isPrivate || (this.slot >= 0 && table.words[table.slotBase(this.slot) + STATE] === OPEN);
  }

  get isReleased(): boolean {
    return this.slot < 0 || closeWait.stateOf(table, this.slot) === CLOSED;
  }

  get anyHolder(): Holder | undefined {
    return this.holder ?? this.moreHolders?.values().next().value;
  }

  holderIn(group: object): Holder | undefined {
    return this.holder?.group === group ? this.holder : this.moreHolders?.get(group);
  }

  private get isHeld(): boolean {
    return this.holder !== null || !!this.moreHolders?.size;
  }

  addHolder(holder: Holder): void {
    if (this.holder === null) this.holder = holder;
    else (this.moreHolders ??= new Map()).set(holder.group, holder);
  }

  removeHolder(holder: Holder): void {
    if (this.holder === holder) this.holder = null;
    else if (this.holderIn(holder.group) === holder) this.moreHolders?.delete(holder.group);
    this.letGoIfUnused();
  }

  /** Becomes a user, unless it is closing. A user may touch the number until it calls `leave`. */
  enter(): boolean {
    if (!this.isPrivate) return this.enterPublished();
    this.users++;
    return true;
  }

  private enterPublished(): boolean {
    if (this.slot < 0) return false;
    if (this.users++ === 0 ? closeWait.enter(table, this.row, this.slot) : this.isOpen) return true;
    // The number may be someone else's by now, so not even the poller may be told of it.
    if (this.users === 1) this.watched = 0;
    this.leave();
    return false;
  }

  /** One more use, on behalf of a user. It may outlast that user, and a close does not refuse it. */
  enterAgain(): void {
    this.users++;
  }

  leave(): void {
    if (--this.users > 0 || (this.isPrivate && this.holder !== null && !(this.traits & BORROWED))) return;
    this.leaveAsLast();
  }

  private leaveAsLast(): void {
    // Closing a duplicate does not take it out of the poller.
    if (this.traits & BORROWED || !this.isHeld) this.unwatch();
    const { row, slot } = this;
    // The gate costs too much for every operation, and a close that begins in this instant is rare.
    const releases = this.isOpen
      ? closeWait.leave(table, row, slot) && this.releaseIf(() => true)
      : this.releaseIf(() => closeWait.leave(table, row, slot));
    if (!releases && !this.isHeld) this.letGoIfUnused();
  }

  /** Calls `use` with the number, unless it is closing. */
  borrow<T>(use: (fd: number) => T): T | undefined {
    if (!this.enter()) return undefined;
    try {
      return use(this.fd);
    } finally {
      this.leave();
    }
  }

  /** Has the reactor report on a direction from now on. Only for a user. */
  watch(direction: number): void {
    if (!(this.watched & direction)) {
      if (!reactor.start().watch(this.fd, this.slot, this.watched, this.watched | direction)) this.isUnannounced = true;
      this.watched |= direction;
    }
    if (this.isUnannounced) this.lookAgainSoon();
  }

  /** Wakes its waiters after a pause, in place of an event that may never come. */
  lookAgainSoon(): void {
    if (this.isLookDue) return;
    this.isLookDue = true;
    const look = (): void => {
      this.isLookDue = false;
      this.wakeAll();
    };
    inEmptyContext((ms) => setTimeout(look, ms).unref(), pauseAfter(this.idleLooks++));
  }

  /** Whether a call for POLLIN or POLLOUT would return at once. Only for a user. */
  isReady(event: number): boolean {
    if (!(this.traits & QUIET_FIFO)) return isReady(this.fd, event);
    return (this.hasEnded && event === POLLIN) || isSelected(this.fd, event);
  }

  private unwatch(): void {
    if (this.watched !== 0) reactor.start().watch(this.fd, this.slot, this.watched, 0);
    this.watched = 0;
    this.drained = false;
  }

  /** Wakes `wait` at the next event in a direction, or on a close. */
  park(wait: Wait<unknown>, direction: number): void {
    if (!(this.traits & FILE)) this.watch(direction);
    (direction === READABLE ? (this.readers ??= new WaitList()) : (this.writers ??= new WaitList())).add(wait);
  }

  parkAcceptor(wait: Wait<unknown>): void {
    this.watch(READABLE);
    (this.acceptors ??= new WaitList()).add(wait);
  }

  /** `wait` is ending, and there is no second event for the connections that it leaves behind. */
  wakeAcceptorAfter(wait: Wait<unknown>): void {
    const first = this.acceptors?.first;
    (first === wait ? wait.later : first)?.wake();
  }

  observe(wait: Wait<unknown>): void {
    (this.observers ??= new Set()).add(wait);
  }

  unobserve(wait: Wait<unknown>): void {
    if (this.observers?.delete(wait) && this.observers.size === 0) this.observers = null;
  }

  /** After a short read of a TCP socket. It counts only if an event is sure to follow whatever comes next. */
  noteShortRead(): void {
    this.drained = (this.watched & READABLE) !== 0 && !this.irregular;
  }

  /** Wakes every waiter, not one: there is no second event for bytes that the first leaves behind. */
  becameReady(events: number): void {
    if (events & IRREGULAR) this.irregular = true;
    if (events & READABLE) {
      this.drained = false;
      wakeInPlace(this.readers);
      this.acceptors?.first?.wake();
    }
    if (events & WRITABLE) wakeInPlace(this.writers);
    if (this.observers !== null) for (const wait of this.observers) wait.wake();
  }

  wakeAll(): void {
    this.becameReady(READABLE | WRITABLE);
  }

  /** Has everything on this node look at the slot again. */
  refresh(): void {
    this.wakeAll();
    wakeInPlace(this.acceptors);
    for (const holder of [this.holder, ...(this.moreHolders?.values() ?? [])]) holder?.descriptorChanged();
  }

  /** Interrupts every user on every node. The last to leave releases the number. */
  beginClose(): void {
    const { slot } = this;
    this.publish();
    if (slot < 0 || !closeWait.beginClose(table, slot)) return;
    wakeRows(closeWait.usersOf(table, slot), slot);
    if (this.slot >= 0) this.releaseIf(() => closeWait.claimRelease(table, this.row, slot));
  }

  get isGivenUp(): boolean {
    return this.slot >= 0 && (Atomics.load(table.words, table.slotBase(this.slot) + TRAITS) & GIVEN_UP) !== 0;
  }

  /** For a closer that will wait no longer. */
  giveUpWrites(): void {
    if (this.isReleased) return;
    Atomics.or(table.words, table.slotBase(this.slot) + TRAITS, GIVEN_UP);
    wakeRows(closeWait.usersOf(table, this.slot), this.slot);
  }

  /** Closes the number if `claim` wins the right to, and says whether it did. */
  private releaseIf(claim: () => boolean): boolean {
    const { fd, traits } = this;
    // Closing a file may wait for a disk or a network, and may be the first to hear that a write failed.
    const isSlow = traits & FILE && !(traits & BORROWED);
    const isClaimed = withoutLeaking(() => {
      if (!claim()) return false;
      this.releasing = true;
      this.watched = 0;
      this.beforeRelease?.();
      if (isSlow) close(fd, (error) => this.finishRelease(error));
      else closeQuietly(fd, traits);
      return true;
    });
    if (isClaimed && !isSlow) this.finishRelease(null);
    return isClaimed;
  }

  private finishRelease(error: Error | null): void {
    const { slot } = this;
    this.closeError = error;
    this.releasing = false;
    closeWait.finishRelease(table, slot);
    wakeRows(closeWait.holdersOf(table, slot), slot);
    this.letGoIfUnused();
  }

  private letGoIfUnused(): void {
    const { slot } = this;
    if (slot < 0 || this.isHeld || this.users > 0 || this.releasing) return;
    // The number may live on elsewhere, and its events are no longer this node's business. Leaving comes back here.
    if (this.watched !== 0 && this.isOpen) return this.borrow(() => {});
    this.slot = -1;
    this.isPrivate = false;
    descriptors.delete(slot);
    withoutLeaking(() => {
      const fd = letGo(table, this.row, slot);
      if (fd >= 0) this.beforeRelease?.();
      closeQuietly(fd, this.traits);
    });
  }
}
