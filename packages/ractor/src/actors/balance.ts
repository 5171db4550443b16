// Decides which actors move. While actors that can move are at work, their worker looks at how busy it is. If it has been
// busy for a whole period it asks some others too, and moves actors to one that has had room for two periods in a row.
//
// An actor moves only if that narrows the gap between the two, so nothing has a reason to move back.
import { performance } from 'node:perf_hooks';
import { now, settings, setTimeout } from '#runtime:basics';
import { callNode } from '#runtime:calls';
import { CELL_WORDS, cellFloats, cells } from '#runtime:cells';
import { nodeFloats, nodes, selfBase, selfNode } from '#runtime:memory';
import { inEmptyContext, spinning } from '#runtime:scheduler';
import { existingWorker, isStuck, needWorker } from '../placement/load.js';
import type { Activation } from './activation.js';
import { type Actor, actorHooks } from './actor.js';
import { moveSoon } from './moving.js';

const PERIOD_MS = 30;
/** Shares of a core: what makes a worker busy, and by how much another must be less so. */
const BUSY = 0.8;
const LEAST_GAP = 0.35;
/** An actor may take this much of the gap with it. Above a half, the heir ends up the busier, but by less. */
const MOST_OF_GAP = 0.6;
const LEAST_SHARE = 0.001;
const MOST_MOVES = 64;
const WORKERS_ASKED = 4;
/** How long an actor stays where it has moved to, at least. */
const SETTLING_MS = 1000;

interface Reading {
  time: number;
  busyMs: number;
}

/** How long this node has been at work. Spinning for the next message is none. */
export function readBusyTime(): Reading {
  spinning.isTimed = true;
  const time = now();
  return { time, busyMs: time - performance.nodeTiming.idleTime - spinning.spentMs };
}

const shareBetween = (from: Reading, to: Reading): number => (to.busyMs - from.busyMs) / (to.time - from.time);

const turnMsOf = ({ group }: Activation): number => cellFloats[(group.cell * CELL_WORDS) / 2 + cells.RUN_MS];

interface Active {
  actor: Actor;
  activation: Activation;
  turnMs: number;
  asyncCalls: number;
}

/** The actors that have started a call in this period, with their counts at that moment. */
let active: Active[] = [];
let isWatching = false;
let cursor = 0;

export function noteActive(actor: Actor): void {
  const activation = actor.activation as Activation;
  actor.period = actorHooks.period;
  active.push({ actor, activation, turnMs: turnMsOf(activation), asyncCalls: actor.asyncCalls });
  if (!isWatching && settings.maxCpu > 1) void inEmptyContext(watch, undefined);
  if (!isWatching) active = [];
}

const pause = (): Promise<void> => new Promise((resolve) => void setTimeout(resolve, PERIOD_MS, undefined).unref());

/** Another worker, as its answers show it. A busy one answers late, so nothing waits for them. */
class Neighbour {
  private last: Reading | null = null;
  private isAsked = false;
  /** How busy it was between its last three answers. */
  private shares = [1, 1];

  constructor(readonly node: number) {}

  async ask(): Promise<void> {
    if (this.isAsked) return void (this.shares = [1, 1]);
    this.isAsked = true;
    const reading = await callNode(this.node, readBusyTime, undefined).catch(() => null);
    if (reading !== null && this.last !== null) this.shares = [this.shares[1], shareBetween(this.last, reading)];
    this.last = reading;
    this.isAsked = reading === null;
  }

  get share(): number {
    return this.isAsked ? 1 : Math.max(...this.shares);
  }
}

function chooseNeighbours(): Neighbour[] {
  const chosen: number[] = [];
  let hasStarted = false;
  for (let i = 0; i < settings.maxCpu && chosen.length < WORKERS_ASKED; i++) {
    const seat = ++cursor % settings.maxCpu;
    if (existingWorker(seat) < 0 && hasStarted) continue;
    hasStarted ||= existingWorker(seat) < 0;
    const node = needWorker(seat);
    if (node !== selfNode && !isStuck(node)) chosen.push(node);
  }
  return chosen.map((node) => new Neighbour(node));
}

/** After this many periods, other neighbours get their turn. */
const PERIODS_PER_CHOICE = 16;

async function watch(): Promise<void> {
  isWatching = true;
  let neighbours: Neighbour[] = [];
  try {
    for (let busyPeriods = 0, before = readBusyTime(); active.length > 0;) {
      const turnMsBefore = nodeFloats[selfBase / 2 + nodes.BUSY_MS];
      await pause();
      const after = readBusyTime();
      const outsideTurnsMs = after.busyMs - before.busyMs - (nodeFloats[selfBase / 2 + nodes.BUSY_MS] - turnMsBefore);
      const busy = shareBetween(before, after);
      const shares = endPeriod(after.time - before.time, Math.max(0, outsideTurnsMs));
      before = after;
      // An actor that has the worker to itself would be as busy anywhere.
      if (busy < BUSY || !shares.some(([, share]) => share <= busy * MOST_OF_GAP)) busyPeriods = 0;
      else if (busyPeriods++ % PERIODS_PER_CHOICE === 0) neighbours = chooseNeighbours();
      const [roomiest] = busyPeriods === 0 ? [] : neighbours.toSorted((a, b) => a.share - b.share);
      if (roomiest !== undefined && moveSome(shares, busy - roomiest.share, roomiest.node)) busyPeriods = 0;
      if (busyPeriods > 0) for (const neighbour of neighbours) void neighbour.ask();
      // Calls that are longer than a period start in none of the next.
      for (const [actor] of shares) if (actor.running.size > 0 && actor.activation !== null) noteActive(actor);
      if (active.length === 0) await pause();
    }
  } catch {
    // No worker could be started, so there is nowhere to move to.
  }
  active = [];
  isWatching = false;
}

/** Each active actor's share of a core. What async code used outside any turn is split by the number of calls. */
function endPeriod(ms: number, outsideTurnsMs: number): [Actor, number][] {
  const still = active.filter(({ actor, activation }) => actor.activation === activation && !activation.isEnding);
  const callsOf = ({ actor, asyncCalls }: Active): number => actor.asyncCalls - asyncCalls + actor.running.size;
  const calls = still.reduce((sum, each) => sum + callsOf(each), 0) || 1;
  active = [];
  actorHooks.period++;
  return still.map((each) => {
    const usedMs = turnMsOf(each.activation) - each.turnMs + (outsideTurnsMs * callsOf(each)) / calls;
    return [each.actor, usedMs / ms];
  });
}

function moveSome(shares: [Actor, number][], gap: number, heir: number): boolean {
  if (gap < LEAST_GAP) return false;
  let moves = 0;
  for (const [actor, share] of shares.toSorted((a, b) => b[1] - a[1])) {
    const isSettled = actor.moves === 0 || now() - actor.arrivedAt > SETTLING_MS;
    if (share < LEAST_SHARE || share > gap * MOST_OF_GAP || actor.mustStay || !isSettled) continue;
    moveSoon(actor, heir);
    gap -= 2 * share;
    if (++moves === MOST_MOVES) break;
  }
  return moves > 0;
}
