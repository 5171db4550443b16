// A worker's side of placement: the Ractors that it has been offered, and their mail, until it starts them.
import { settings } from '#runtime:basics';
import { loadBody } from '#runtime:bodies';
import { Ending, Kind, type MessageHandler, sendTo } from '#runtime:calls';
import { CELL_WORDS, CellFlag, cells, cellWords, flagsOf, MAIN_CELL, setFlags } from '#runtime:cells';
import { discard, keep, type Packet, unpack } from '#runtime:codec';
import { WorkerLostError } from '#runtime:errors';
import { nodeFloats, nodes, selfBase, selfNode } from '#runtime:memory';
import {
  Fifo,
  holdProcess,
  inEmptyContext,
  readClock,
  releaseProcess,
  type Runnable,
  runQueue,
  schedule,
  scheduler,
  type Timer,
  timers,
} from '#runtime:scheduler';
import { claim, isCurrent, isSameAttempt, RESERVED } from '../placement/claim.js';
import { addLoad, workerIdOf } from '../placement/load.js';
import type { Offer } from '../placement/offers.js';
import { type Mailbox, mailboxes } from '../port/mailbox.js';
import { containFaults } from './faults.js';
import { LocalRactor, localRactors } from './local-ractor.js';
import { hasEnded } from './outcome.js';

/** How long a Ractor that its spawner means to run itself is left to it: by an idle worker, and by any. */
const RESERVED_MS = 1;
const LONGEST_RESERVED_MS = 50;

export class Arrival {
  /** Null until the offer comes: another node's mail may be faster. */
  args: Packet | null = null;
  body = 0;
  name: string | undefined = undefined;
  /** The node whose load it counts in. */
  bearer = selfNode;
  isStolen = false;
  since = 0;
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
    if (arrivals.get(this.cell) !== this) return false;
    if (isCurrent(this.cell, this.generation, this.place)) return true;
    this.drop();
    return false;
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
    return LocalRactor.from(this);
  }
}

const arrivals = new Map<number, Arrival>();

/** Where to put what is sent to a Ractor that this node may be about to start; null if it will not. */
export function arrivalFor(cell: number, generation: number, place: number): Arrival | null {
  if (hasEnded(cell) || !isCurrent(cell, generation, place)) return null;
  const known = arrivals.get(cell);
  if (known?.generation === generation && isSameAttempt(known.place, place)) return known;
  known?.drop();
  const arrival = new Arrival(cell, generation, place);
  arrivals.set(cell, arrival);
  return arrival;
}

class StartQueue implements Runnable {
  private readonly queue = new Fifo<Arrival | Offer>();
  private isScheduled = false;
  private spentMs = 0;

  /** An Offer is one of this node's own that it has reserved. */
  add(item: Arrival | Offer): void {
    this.queue.push(item);
    holdProcess();
    if (this.isScheduled) return;
    this.isScheduled = true;
    schedule(this);
  }

  runTurn(): void {
    const { queue } = this;
    const start = scheduler.now;
    do {
      const item = queue.shift();
      releaseProcess();
      if (item instanceof Arrival) this.start(item);
      else if (item.moveTo(selfNode)) queue.unshift(queue.pop());
    } while (queue.size > 0 && scheduler.now < scheduler.burstEnd && !scheduler.promisesDue);

    this.spentMs += scheduler.now - start;
    if (queue.size > 0 && this.spentMs < settings.timeslice && runQueue.size < 64) return runQueue.unshift(this);
    this.spentMs = 0;
    if (queue.size > 0) return runQueue.push(this);
    this.isScheduled = false;
  }

  private start(arrival: Arrival): void {
    if (!arrival.isWaiting) return;
    if (flagsOf(arrival.cell) & CellFlag.KillRequested) return arrival.claim()?.abandon(Ending.Killed, undefined);
    // Loaded before it is claimed, so that it can still be stolen meanwhile.
    const body = loadBody(arrival.body);
    if (typeof body !== 'function') return inEmptyContext(startWhenLoaded, [arrival, body]);
    const ractor = arrival.claim();
    if (ractor === null) return;
    containFaults();
    ractor.start(body);
    // Its first turn comes at once, or the rest would all be claimed before any had shown how long it takes.
    if (runQueue.size > 0 && runQueue.at(runQueue.size - 1) === ractor) runQueue.pop().runTurn();
    else readClock();
  }
}

export const startQueue = new StartQueue();

function startWhenLoaded([arrival, loading]: [Arrival, Promise<unknown>]): void {
  scheduler.promisesDue = true;
  setFlags(arrival.cell, CellFlag.Loading);
  loading.then(
    () => {
      if (!arrival.isWaiting) return;
      Atomics.and(cellWords, arrival.cell * CELL_WORDS + cells.FLAGS, ~CellFlag.Loading);
      startQueue.add(arrival);
    },
    (error: unknown) => arrival.isWaiting && arrival.claim()?.abandon(Ending.Failed, error),
  );
}

/** Ractors that their spawner means to run itself, oldest first. */
class Reserved implements Timer {
  deadline = 0.5;
  timerOrder = 0;
  timerIndex = -1;
  private readonly queue = new Fifo<Arrival>();

  add(arrival: Arrival): void {
    arrival.since = scheduler.now;
    this.queue.push(arrival);
    if (this.queue.size > 1) return;
    holdProcess();
    this.expireSoon();
  }

  expire(): void {
    const { queue } = this;
    const patience = runQueue.size === 0 ? RESERVED_MS : LONGEST_RESERVED_MS;
    while (queue.size > 0 && (!queue.at(0).isWaiting || scheduler.now - queue.at(0).since >= patience)) {
      const arrival = queue.shift();
      if (arrival.isWaiting) startQueue.add(arrival);
    }
    if (queue.size > 0) this.expireSoon();
    else releaseProcess();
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

/** `body` is negated for a Ractor that was first offered elsewhere. */
export const receiveOffer: MessageHandler = (from, cell, generation, place, packet, body) => {
  if (packet === null) return confirmOffer(cell, generation, place);
  const arrival = arrivalFor(cell, generation, place);
  if (arrival === null) return discard(packet);
  arrival.args = keep(packet);
  arrival.body = Math.abs(body);
  arrival.isStolen = body < 0 || (place & RESERVED) !== 0;
  if (!(place & RESERVED)) return startQueue.add(arrival);
  arrival.bearer = from;
  reserved.add(arrival);
};

/** The spawner's worker has died. If its offer never got here, nobody else will ever end the Ractor. */
function confirmOffer(cell: number, generation: number, place: number): void {
  const arrival = localRactors.has(cell) ? null : arrivalFor(cell, generation, place);
  if (arrival === null || arrival.args !== null) return;
  arrival.claim()?.abandon(Ending.Lost, new WorkerLostError("its spawner's worker died before the Ractor could start"));
}

/** `place` is where the killer has pinned it. */
export const receiveKill: MessageHandler = (_from, cell, generation, place) => {
  if (cell === MAIN_CELL) return scheduler.resident.ambient.kill();
  const ractor = localRactors.get(cell);
  if (ractor !== undefined) return ractor.generation === generation ? ractor.kill() : undefined;
  // One whose offer is still to come will see the flag. One whose body is loading need not wait for that.
  const arrival = arrivalFor(cell, generation, place);
  if (arrival?.args) arrival.claim()?.abandon(Ending.Killed, undefined);
};

// What other nodes send to this node's ports. The arguments are the cell, its generation and the place word.

function mailboxAt(cell: number, generation: number, place: number): Mailbox | undefined {
  const mailbox = mailboxes.get(cell);
  return mailbox?.generation === generation && isSameAttempt(mailbox.place, place) ? mailbox : undefined;
}

const unstartedAt = (cell: number, generation: number, place: number) =>
  flagsOf(cell) & CellFlag.Ractor && !localRactors.has(cell) ? arrivalFor(cell, generation, place) : null;

export const receiveMail: MessageHandler = (_from, cell, generation, place, packet) => {
  const mailbox = mailboxAt(cell, generation, place);
  if (mailbox !== undefined) return mailbox.accept(packet!);
  const arrival = unstartedAt(cell, generation, place);
  if (arrival === null) discard(packet);
  else (arrival.mail ??= []).push(keep(packet!));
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
