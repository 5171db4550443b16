// The spawner's side of stealing. It keeps a Ractor's arguments and mail until the Ractor has started, and hands them
// to an idle worker if the first one is slow. The busy worker need not take part, so it may be stuck.
import { coarseAge, coarseTime, now } from '#runtime:basics';
import { Kind, sendTo } from '#runtime:calls';
import { CELL_WORDS, CellFlag, cells, cellWords, flagsOf } from '#runtime:cells';
import { discard, pack, type Packet, retain } from '#runtime:codec';
import { isAlive, nodeBase, nodes, nodeWords, selfNode, Stage } from '#runtime:memory';
import { Fifo, requestTick, runQueue, scheduler, type Timer, timers } from '#runtime:scheduler';
import { stageOf } from '#runtime:workers';
import { attemptOf, LAST_ATTEMPT, nodeOf, placeOf, reoffer, RESERVED, STARTED, withdraw } from './claim.js';
import {
  addLoad,
  BUSY_MS,
  busyFor,
  chooseWorker,
  isIdle,
  isStuck,
  needWorker,
  otherWorker,
  workerIdOf,
} from './load.js';

/** More mail than this pins the Ractor instead. */
const MOST_MAIL = 1024;
/** The attempts that are kept for workers that die. */
const SPARE_ATTEMPTS = 3;
/** A worker that looks idle but leaves an offer this long is held up by something that the scheduler cannot see. */
const NEGLECTED_MS = 30;
/** A worker that has started this many since the last review, and has fewer left, gets one more period for those. */
const MANY_STARTS = 64;
const LONGEST_REVIEW_MS = 16;

export function sendName(name: string | undefined, cell: number, generation: number, place: number): void {
  if (name !== undefined) sendTo(nodeOf(place), Kind.Name, cell, generation, place, pack(name));
}

export class Offer {
  /** Null once the Ractor can no longer move. */
  args: Packet | null;
  mail: Packet[] | null = null;

  constructor(
    readonly cell: number,
    readonly generation: number,
    public place: number,
    readonly body: number,
    args: Packet,
    readonly name: string | undefined,
    /** The worker that the user asked for, or -1. */
    readonly pinnedTo: number,
    /** A `coarseTime`, renewed when it moves. */
    public madeAt: number,
  ) {
    this.args = args;
  }

  /** Whether it can still move. If not, what was kept for that is let go. */
  get isOpen(): boolean {
    if (this.args !== null && placeOf(this.cell) !== this.place) this.close();
    return this.args !== null;
  }

  close(): void {
    const { args, mail } = this;
    if (args === null) return;
    this.args = this.mail = null;
    discard(args);
    if (mail !== null) for (const packet of mail) discard(packet);
  }

  /** Keeps a share of a message, if it can, so that the message can follow the Ractor. */
  carry(packet: Packet): boolean {
    if (this.args === null || (this.mail?.length ?? 0) >= MOST_MAIL || !retain(packet)) return false;
    (this.mail ??= []).push(packet);
    return true;
  }

  /** For one that is reserved: makes this node the one to run it. The caller then takes over `args` and `mail`. */
  takeBack(): boolean {
    const place = this.args === null ? -1 : reoffer(this.cell, this.place, selfNode, STARTED);
    if (place < 0) this.close();
    else this.place = place;
    return place >= 0;
  }

  /** The node whose load it counts in. */
  private get bearer(): number {
    return this.place & RESERVED ? selfNode : nodeOf(this.place);
  }

  withdraw(): boolean {
    if (!this.isOpen || !withdraw(this.cell, this.place)) return false;
    addLoad(this.bearer, -1, -1);
    this.close();
    return true;
  }

  moveTo(node: number): boolean {
    const place = this.isOpen && attemptOf(this.place) < LAST_ATTEMPT ? reoffer(this.cell, this.place, node) : -1;
    if (place < 0) return false;
    addLoad(this.bearer, -1, -1);
    addLoad(node, 1, 1);
    cellWords[this.cell * CELL_WORDS + cells.WORKER] = workerIdOf(node);
    const isSteal = node !== this.bearer;
    this.place = place;
    sendName(this.name, this.cell, this.generation, place);
    retain(this.args as Packet);
    sendTo(node, Kind.Offer, this.cell, this.generation, place, this.args, isSteal ? -this.body : this.body);
    for (const packet of this.mail ?? []) {
      retain(packet);
      sendTo(node, Kind.Mail, this.cell, this.generation, place, packet);
    }
    const time = now();
    this.madeAt = coarseTime(time);
    track(this, time);
    return true;
  }

  /** Its worker died before starting it. */
  moveOn(): boolean {
    // Its module may be what killed the worker, and would kill each of the others in turn.
    if (flagsOf(this.cell) & CellFlag.Loading) return false;
    return this.isOpen && this.moveTo(this.pinnedTo >= 0 ? needWorker(this.pinnedTo) : chooseWorker(now()));
  }
}

/** Pinned offers are only kept here to be let go. */
const STATIONARY = -1;
/** Offers by the node that has them, oldest first. */
const outstanding = new Map<number, Fifo<Offer>>();

function dropClosed(offers: Fifo<Offer>, node: number): void {
  while (offers.size > 0) {
    const offer = offers.at(0);
    if (offer.isOpen && (node === STATIONARY || nodeOf(offer.place) === node)) return;
    offers.shift();
  }
}

function isHeldUp(node: number, oldest: Offer, time: number): boolean {
  const age = coarseAge(oldest.madeAt, time);
  if (age < BUSY_MS) return false;
  // Only the main thread can start a worker, and it may be busy. One that is starting is worth waiting for.
  if (stageOf(node) !== Stage.Running) return stageOf(node) === Stage.Requested && age >= NEGLECTED_MS;
  // Any other worker would have to load the body too, and Ractors that stay would end up together.
  if (flagsOf(oldest.cell) & CellFlag.Loading) return isStuck(node);
  if (busyFor(node, time) >= BUSY_MS) return true;
  return age >= NEGLECTED_MS && coarseAge(nodeWords[nodeBase(node) + nodes.RUNNING_SINCE], time) >= NEGLECTED_MS;
}

function findThief(victim: number): number {
  const idle = otherWorker(victim, (node) => (node === selfNode ? runQueue.size === 0 : isIdle(node)));
  const takesAnyone = isStuck(victim) || stageOf(victim) === Stage.Requested;
  return idle < 0 && takesAnyone ? otherWorker(victim, (node) => !isStuck(node)) : idle;
}

function shareOut(victim: number, offers: Fifo<Offer>): boolean {
  const thief = findThief(victim);
  if (thief < 0) return false;
  for (let count = (offers.size + 1) >> 1; count > 0; count--) {
    const offer = offers.shift();
    if (attemptOf(offer.place) >= LAST_ATTEMPT - SPARE_ATTEMPTS) offers.push(offer);
    else if (nodeOf(offer.place) === victim) offer.moveTo(thief);
  }
  return true;
}

class Review implements Timer {
  deadline = 0.5;
  timerOrder = 0;
  timerIndex = -1;
  private period = BUSY_MS;

  expire(): void {
    const time = now();
    this.period = Math.min(2 * this.period, LONGEST_REVIEW_MS);
    for (const [node, offers] of Array.from(outstanding)) {
      const before = offers.size;
      dropClosed(offers, node);
      if (offers.size === 0) outstanding.delete(node);
      else if (before - offers.size >= Math.max(offers.size, MANY_STARTS)) this.period = BUSY_MS;
      else if (node !== STATIONARY && isAlive(node) && isHeldUp(node, offers.at(0), time)) shareOut(node, offers);
    }
    if (outstanding.size > 0) this.setFor(time + this.period);
  }

  soon(time: number): void {
    this.period = BUSY_MS;
    this.setFor(time);
  }

  private setFor(deadline: number): void {
    if (this.timerIndex >= 0 && this.deadline <= deadline) return;
    timers.remove(this);
    this.deadline = deadline;
    timers.add(this);
    requestTick();
  }
}

const review = new Review();

/** For any offer but a reserved one, which this node is about to start or let go. */
export function track(offer: Offer, time: number): void {
  const node = offer.pinnedTo >= 0 ? STATIONARY : nodeOf(offer.place);
  let offers = outstanding.get(node);
  if (offers === undefined) outstanding.set(node, (offers = new Fifo()));
  offers.push(offer);
  review.soon(time + BUSY_MS);
}

/** A Ractor has ended on `node`. If that was its last, it can take some from the others now. */
export function noteRoomOn(node: number): void {
  if (outstanding.size > 1 || (outstanding.size === 1 && !outstanding.has(node)))
    if (isIdle(node)) review.soon(scheduler.now + BUSY_MS / 8);
}

/** A worker that has been set aside starts nothing more that can go elsewhere. */
export function moveOffersFrom(node: number): void {
  const offers = [outstanding.get(node), outstanding.get(STATIONARY)].flatMap((queue) =>
    Array.from({ length: queue?.size ?? 0 }, (_, index) => (queue as Fifo<Offer>).at(index)),
  );
  for (const offer of offers) if (nodeOf(offer.place) === node) offer.moveOn();
}
