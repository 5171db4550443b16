// The Ractors that this node is to start, and in what order.
import { settings } from '#runtime:basics';
import { loadBody } from '#runtime:bodies';
import { Ending } from '#runtime:calls';
import { CELL_WORDS, CellFlag, cells, cellWords, setFlags } from '#runtime:cells';
import { selfNode } from '#runtime:memory';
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
} from '#runtime:scheduler';
import { addLoad } from '../placement/load.js';
import { Offer } from '../placement/offers.js';
import type { Arrival } from './arrivals.js';
import { containFaults } from './faults.js';
import { LocalRactor } from './local-ractor.js';

/** An Offer is one of this node's own that it has reserved. */
type Entry = Arrival | Offer;

class StartQueue implements Runnable {
  /** Whether a Ractor is having its first turn. */
  isStarting = false;
  private readonly line = new Fifo<Entry>();
  /**
   * What Ractors have spawned in their first turn, with the youngest family first. A tree that is started depth first has
   * a few dozen Ractors alive at a time, where breadth first it would have them all.
   */
  private readonly tree = new Fifo<Entry>();
  /** The family of the Ractor that is starting, in the order of its spawns. */
  private readonly children: Entry[] = [];
  private isScheduled = false;
  private spentMs = 0.5;

  add(entry: Entry): void {
    this.line.push(entry);
    holdProcess();
    if (this.isScheduled) return;
    this.isScheduled = true;
    schedule(this);
  }

  addOwn(entry: Entry): void {
    if (!this.isStarting) return this.add(entry);
    this.children.push(entry);
    holdProcess();
  }

  runTurn(): void {
    const { line, tree } = this;
    const start = scheduler.now;
    // The two queues take turns, but only one more tree is opened in a burst, or that would be breadth first again.
    let isFromLine = false;
    let hasOpenedTree = false;
    do {
      const before = tree.size;
      isFromLine = before === 0 || (line.size > 0 && !isFromLine && !hasOpenedTree);
      const entry = isFromLine ? line.shift() : tree.shift();
      // Before it runs, or a daemon that never yields would keep the process alive.
      releaseProcess();
      if (entry instanceof Offer) this.startReserved(entry);
      else this.startArrival(entry);
      hasOpenedTree ||= isFromLine && tree.size > before;
    } while (line.size + tree.size > 0 && scheduler.now < scheduler.burstEnd && !scheduler.promisesDue);

    const hasMore = line.size + tree.size > 0;
    this.spentMs += scheduler.now - start;
    if (hasMore && this.spentMs < settings.timeslice && runQueue.size < 64) return runQueue.unshift(this);
    // A line of descendants may never end, and must not keep the oldest waiting for good.
    if (this.spentMs >= settings.timeslice && tree.size > 0) line.push(tree.pop());
    if (!hasMore || this.spentMs >= settings.timeslice) this.spentMs = 0;
    if (hasMore) return runQueue.push(this);
    this.isScheduled = false;
  }

  private startReserved(offer: Offer): void {
    const body =
      offer.args !== null && !(cells.peekFlags(offer.cell) & CellFlag.KillRequested) ? loadBody(offer.body) : null;
    if (typeof body !== 'function') {
      // As an Arrival it meets the same outcome.
      body?.catch(() => {});
      offer.moveTo(selfNode);
    } else if (offer.takeBack()) {
      addLoad(selfNode, 0, -1);
      this.start(new LocalRactor(offer), body);
    }
  }

  private startArrival(arrival: Arrival): void {
    if (!arrival.isWaiting) return;
    if (cells.peekFlags(arrival.cell) & CellFlag.KillRequested)
      return arrival.claim()?.abandon(Ending.Killed, undefined);
    // Loaded before it is claimed, so that it can still be stolen meanwhile.
    const body = loadBody(arrival.body);
    if (typeof body !== 'function') return inEmptyContext(startWhenLoaded, [arrival, body]);
    const ractor = arrival.claim();
    if (ractor !== null) this.start(ractor, body);
  }

  private start(ractor: LocalRactor, body: Function): void {
    containFaults();
    ractor.start(body);
    if (runQueue.size === 0 || runQueue.at(runQueue.size - 1) !== ractor) return void readClock();
    // Its first turn comes at once, or the rest would all be claimed before any had shown how long it takes.
    this.isStarting = true;
    try {
      runQueue.pop().runTurn();
    } finally {
      this.isStarting = false;
      for (const { children, tree } = this; children.length > 0;) tree.unshift(children.pop() as Entry);
    }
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
