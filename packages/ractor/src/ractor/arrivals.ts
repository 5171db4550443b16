// A worker's side of placement: the Ractors that it has been offered, and their mail, until it starts them.
import { coarseAge, coarseTime } from '#runtime:basics';
import { Ending, Kind, type MessageHandler, sendTo } from '#runtime:calls';
import { CELL_WORDS, CellFlag, cells, cellWords, flagsOf, MAIN_CELL } from '#runtime:cells';
import { discard, keep, pack, type Packet, unpack } from '#runtime:codec';
import { WorkerLostError } from '#runtime:errors';
import { nodeBase, nodeFloats, nodes, selfBase, selfNode } from '#runtime:memory';
import { Fifo, holdProcess, releaseProcess, runQueue, scheduler, type Timer, timers } from '#runtime:scheduler';
import { CellTable } from '../placement/cell-table.js';
import { claim, isCurrent, isSameAttempt, RESERVED } from '../placement/claim.js';
import { addLoad, workerIdOf } from '../placement/load.js';
import type { Mailbox } from '../port/mailbox.js';
import { LocalRactor, localRactors, mailboxInCell, type Unstarted } from './local-ractor.js';
import { ENDED } from './outcome.js';
import { startQueue } from './start-queue.js';

/** How long an idle worker leaves a Ractor to the spawner that means to run it. */
const RESERVED_MS = 1;
/** A busy worker leaves it until the spawner has ended no turn for this long. Sooner, both would only swap their work. */
const HELD_MS = 25;
/** Two workers whose loads differ by less than this count as even. */
const EVEN_WITHIN = 8;
/** The most that an idle worker takes at one look beyond its share. The spawner may only have paused for the collector. */
const MOST_BEYOND_SHARE = 32;

export class Arrival implements Unstarted {
  /** Null until the offer comes: another node's mail may be faster. */
  args: Packet | null = null;
  body = 0;
  name: string | undefined = undefined;
  /** The node whose load it counts in. */
  bearer = selfNode;
  isStolen = false;
  mail: Packet[] | null = null;
  isMailEnded = false;
  watchers: Set<number> | null = null;

  constructor(
    readonly cell: number,
    readonly generation: number,
    readonly place: number,
  ) {}

  /** Whether it is still waiting here. If the Ractor has gone elsewhere, it is let go. */
  get isWaiting(): boolean {
    return arrivals.get(this.cell) === this && !this.dropIfGone();
  }

  dropIfGone(): boolean {
    if (isCurrent(this.cell, this.generation, this.place)) return false;
    this.drop();
    return true;
  }

  drop(): void {
    arrivals.delete(this.cell);
    discard(this.args);
    if (this.mail !== null) for (const packet of this.mail) discard(packet);
  }

  claim(): LocalRactor | null {
    const { cell, bearer } = this;
    if (!claim(cell, this.generation, this.place)) {
      this.drop();
      return null;
    }
    arrivals.delete(cell);
    addLoad(bearer, bearer === selfNode ? 0 : -1, -1);
    if (bearer !== selfNode) {
      addLoad(selfNode, 1, 0);
      cellWords[cell * CELL_WORDS + cells.WORKER] = workerIdOf(selfNode);
    }
    if (this.isStolen) nodeFloats[selfBase / 2 + nodes.STEALS]++;
    const ractor = new LocalRactor(this);
    ractor.watchers = this.watchers;
    if (this.isMailEnded) ractor.mailbox.close();
    return ractor;
  }
}

const arrivals = new CellTable<Arrival>();

/** Where to put what is sent to a Ractor that this node may be about to start; null if it will not. */
export function arrivalFor(cell: number, generation: number, place: number): Arrival | null {
  if (cells.peekFlags(cell) & ENDED || !isCurrent(cell, generation, place)) return null;
  const known = arrivals.get(cell);
  if (known?.generation === generation && isSameAttempt(known.place, place)) return known;
  known?.drop();
  const arrival = new Arrival(cell, generation, place);
  arrivals.set(cell, arrival);
  return arrival;
}

/** An offer as it came. */
interface Offered {
  readonly from: number;
  readonly cell: number;
  readonly generation: number;
  readonly place: number;
  readonly body: number;
  readonly args: Packet;
  /** The `coarseTime` at which it came or was last looked at, and how far its spawner had got at that look. */
  since: number;
  progress: number;
  idleLooks: number;
}

const countOf = (node: number, float: number): number => nodeFloats[nodeBase(node) / 2 + float];

function hasStoodStill(offered: Offered, progress: number): boolean {
  const before = offered.progress;
  offered.progress = progress;
  return progress === before;
}

const isSpawnerHeld = (offered: Offered): boolean => hasStoodStill(offered, countOf(offered.from, nodes.SWITCHES));

/**
 * A worker is idle even when all its Ractors only wait for work. So from a spawner that is still spawning or starting
 * them it takes no more than makes the two even, or a long burst would end up on one core.
 */
function isDueWhenIdle(offered: Offered, taken: number): boolean {
  const { from } = offered;
  if (
    nodes.loadOf(selfNode) + taken < nodes.loadOf(from) - taken + EVEN_WITHIN ||
    ++offered.idleLooks * RESERVED_MS > HELD_MS
  )
    return true;
  return hasStoodStill(offered, countOf(from, nodes.SWITCHES) + countOf(from, nodes.SENT)) && taken < MOST_BEYOND_SHARE;
}

/** Takes over `args`, which has been kept. `body` is negated for a Ractor that was first offered elsewhere. */
function admit(from: number, cell: number, generation: number, place: number, args: Packet, body: number): void {
  const arrival = arrivalFor(cell, generation, place);
  if (arrival === null) return discard(args);
  arrival.args = args;
  arrival.body = Math.abs(body);
  arrival.isStolen = body < 0 || (place & RESERVED) !== 0;
  if (place & RESERVED) arrival.bearer = from;
  if (from === selfNode) startQueue.addOwn(arrival);
  else startQueue.add(arrival);
}

/** For a reserved Ractor that has gone. A name or mail may have come for it. */
function forget(cell: number, args: Packet): void {
  discard(args);
  if (arrivals.size > 0) arrivals.get(cell)?.dropIfGone();
}

/** Ractors that their spawner means to run itself, oldest first. It nearly always does, so they get no Arrival yet. */
class Reserved implements Timer {
  deadline = 0.5;
  timerOrder = 0;
  timerIndex = -1;
  private readonly queue = new Fifo<Offered>();

  add(offered: Offered): void {
    this.queue.push(offered);
    if (this.timerIndex >= 0) return;
    holdProcess();
    this.expireSoon();
  }

  expire(): void {
    if (runQueue.size === 0) this.admitOlderThan(RESERVED_MS, isDueWhenIdle);
    else this.admitOlderThan(HELD_MS, isSpawnerHeld);
    if (this.queue.size > 0) this.expireSoon();
    else releaseProcess();
  }

  /** One that fails `test` goes to the back, to wait as long again. */
  admitOlderThan(ms: number, test?: (offered: Offered, taken: number) => boolean): void {
    const due: Offered[] = [];
    for (const { queue } = this; queue.size > 0; queue.shift()) {
      const offered = queue.at(0);
      if (!isCurrent(offered.cell, offered.generation, offered.place)) forget(offered.cell, offered.args);
      else if (coarseAge(offered.since, scheduler.now) < ms) break;
      else if (test?.(offered, due.length) ?? true) due.push(offered);
      else queue.push(Object.assign(offered, { since: coarseTime(scheduler.now) }));
    }
    // The spawner starts from the oldest. If both did, they would take every other one, and part each from its neighbours.
    for (const { from, cell, generation, place, args, body } of due.reverse())
      admit(from, cell, generation, place, args, body);
  }

  private expireSoon(): void {
    this.deadline = scheduler.now + RESERVED_MS;
    timers.add(this);
  }
}

const reserved = new Reserved();

/** The name comes ahead of the offer, so that the arguments can stay packed until the Ractor is there to own them. */
export const receiveName: MessageHandler = (_from, cell, generation, place, packet) => {
  const arrival = arrivalFor(cell, generation, place);
  if (arrival !== null) arrival.name = unpack(packet!, scheduler.resident) as string;
};

export const receiveOffer: MessageHandler = (from, cell, generation, place, packet, body) => {
  if (packet === null) confirmOffer(cell, generation, place);
  else if (!(place & RESERVED)) admit(from, cell, generation, place, keep(packet), body);
  else if (!isCurrent(cell, generation, place)) forget(cell, packet);
  else {
    const since = coarseTime(scheduler.now);
    reserved.add({ from, cell, generation, place, body, args: keep(packet), since, progress: -1, idleLooks: 0 });
  }
};

/** The spawner's worker has died. If its offer never got here, nobody else will ever end the Ractor. */
function confirmOffer(cell: number, generation: number, place: number): void {
  reserved.admitOlderThan(-Infinity);
  const arrival = localRactors.has(cell) ? null : arrivalFor(cell, generation, place);
  if (arrival === null || arrival.args !== null) return;
  arrival.claim()?.abandon(Ending.Lost, new WorkerLostError("its spawner's worker died before the Ractor could start"));
}

/** `place` is where the killer has pinned it. */
export const receiveKill: MessageHandler = (_from, cell, generation, place) => {
  if (cell === MAIN_CELL) return scheduler.resident.ambient.kill();
  const ractor = localRactors.get(cell);
  if (ractor !== undefined) return ractor.generation === generation ? ractor.kill() : undefined;
  // One whose offer is to come or reserved will see the flag. One whose body is loading need not wait for that.
  const arrival = arrivalFor(cell, generation, place);
  if (arrival?.args) arrival.claim()?.abandon(Ending.Killed, undefined);
};

// What other nodes send to this node's ports. The arguments are the cell, its generation and the place word.

function mailboxAt(cell: number, generation: number, place: number): Mailbox | undefined {
  const mailbox = mailboxInCell(cell);
  return mailbox?.generation === generation && isSameAttempt(mailbox.place, place) ? mailbox : undefined;
}

const unstartedAt = (cell: number, generation: number, place: number) =>
  flagsOf(cell) & CellFlag.Ractor && !localRactors.has(cell) ? arrivalFor(cell, generation, place) : null;

/** Mail without a packet is the last argument, an integer. */
export const receiveMail: MessageHandler = (_from, cell, generation, place, packet, integer) => {
  const mailbox = mailboxAt(cell, generation, place);
  if (mailbox !== undefined) return packet === null ? mailbox.push(integer) : mailbox.accept(packet);
  const arrival = unstartedAt(cell, generation, place);
  if (arrival === null) discard(packet);
  else (arrival.mail ??= []).push(keep(packet ?? pack(integer)));
};

export const receiveEndPort: MessageHandler = (_from, cell, generation, place) => {
  const arrival = unstartedAt(cell, generation, place);
  if (arrival !== null) arrival.isMailEnded = true;
  else mailboxAt(cell, generation, place)?.close();
};

export const receiveWantRoom: MessageHandler = (from, cell, generation, place) => {
  const mailbox = mailboxAt(cell, generation, place);
  if (mailbox === undefined) sendTo(from, Kind.Room, cell);
  else mailbox.wantRoom(from);
};
