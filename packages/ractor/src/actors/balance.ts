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
/** Those that go with it may take more of what is left. */
const MOST_OF_REST = 0.8;
const LEAST_SHARE = 0.001;
const MOST_MOVES = 64;
const WORKERS_ASKED = 4;
/** A sample goes on, up to this long, until each actor that matters has ended a few calls. Else its share is a guess. */
const LONGEST_SAMPLE_MS = 1000;
const CALLS_PER_SAMPLE = 2;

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
  progress: number;
}

/** The actors that have started a call in this sample, with their counts at that moment. */
let active: Active[] = [];
let isWatching = false;
let cursor = 0;

export function noteActive(actor: Actor): void {
  const activation = actor.activation as Activation;
  actor.sample = actorHooks.sample;
  active.push({
    actor,
    activation,
    turnMs: turnMsOf(activation),
    asyncCalls: actor.asyncCalls,
    progress: actor.progress,
  });
  if (!isWatching && settings.maxCpu > 1) void inEmptyContext(watch, undefined);
  if (!isWatching) active = [];
}

const pause = (): Promise<void> => new Promise((resolve) => void setTimeout(resolve, PERIOD_MS, undefined).unref());

/** Another worker, as its answers show it. A busy one answers late, so nothing waits for them. */
class Neighbour {
  private last: Reading | null = null;
  /** One may be unread only because this node has been in a long call since it asked. */
  private unanswered = 0;
  /** How busy it was between its last three answers. */
  private shares = [1, 1];

  constructor(readonly node: number) {}

  async ask(): Promise<void> {
    if (this.unanswered > 1) return;
    this.unanswered++;
    const reading = await callNode(this.node, readBusyTime, undefined).catch(() => null);
    if (reading !== null && this.last !== null) this.shares = [this.shares[1], shareBetween(this.last, reading)];
    this.last = reading;
    this.unanswered += reading === null ? 1 : -1;
  }

  get share(): number {
    return this.unanswered > 1 ? 1 : Math.max(...this.shares);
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

const readTurnTime = (): number => nodeFloats[selfBase / 2 + nodes.BUSY_MS];

class Watch {
  private neighbours: Neighbour[] = [];
  private busyPeriods = 0;
  /** Whether the last shares had any that could move. An actor that has the worker to itself would be as busy anywhere. */
  private isShared = false;
  /** The readings at the start of the period, and of the sample: the periods over which actors' shares are taken. */
  private period = readBusyTime();
  private sample = this.period;
  private turnMs = readTurnTime();

  async look(): Promise<void> {
    const reading = readBusyTime();
    const isBusy = shareBetween(this.period, reading) >= BUSY;
    const ms = reading.time - this.sample.time;
    this.period = reading;
    if (!isBusy || !(this.isShared || active.length > 1)) this.busyPeriods = 0;
    else if (this.busyPeriods++ % PERIODS_PER_CHOICE === 0) this.neighbours = chooseNeighbours();
    const [roomiest] = this.busyPeriods === 0 ? [] : this.neighbours.toSorted((a, b) => a.share - b.share);
    const theirs = roomiest?.share ?? 1;
    if (this.busyPeriods > 0) for (const neighbour of this.neighbours) void neighbour.ask();
    if (isBusy && ms < LONGEST_SAMPLE_MS && hasLongCalls(ms)) return;

    const busy = shareBetween(this.sample, reading);
    const shares = this.endSample(reading);
    this.isShared = shares.some(([, share]) => share <= busy * MOST_OF_GAP);
    const moves = moveSome(shares, busy - theirs, roomiest?.node);
    if (moves.length === 0) return;
    // Nothing that has been measured holds once they are over.
    await Promise.all(moves);
    this.endSample((this.period = readBusyTime()));
    this.busyPeriods = 0;
  }

  private endSample(reading: Reading): [Actor, number][] {
    const outsideTurnsMs = reading.busyMs - this.sample.busyMs - (readTurnTime() - this.turnMs);
    const shares = takeShares(reading.time - this.sample.time, Math.max(0, outsideTurnsMs));
    this.sample = reading;
    this.turnMs = readTurnTime();
    // Calls that are longer than a sample start in none of the next.
    for (const [actor] of shares) if (actor.running.size > 0) noteActive(actor);
    return shares;
  }
}

async function watch(): Promise<void> {
  isWatching = true;
  try {
    for (const watcher = new Watch(); ; await watcher.look()) {
      await pause();
      if (active.length === 0) break;
    }
  } catch {
    // No worker could be started, so there is nowhere to move to.
  }
  active = [];
  actorHooks.sample++;
  isWatching = false;
}

const hasLongCalls = (ms: number): boolean =>
  active.some(
    ({ actor, activation, turnMs, progress }) =>
      actor.progress - progress < CALLS_PER_SAMPLE && !activation.isEnding && turnMsOf(activation) - turnMs > ms / 8,
  );

/** Each active actor's share of a core. What async code used outside any turn is split by the number of calls. */
function takeShares(ms: number, outsideTurnsMs: number): [Actor, number][] {
  const still = active.filter(({ actor, activation }) => actor.activation === activation && !activation.isEnding);
  const callsOf = ({ actor, asyncCalls }: Active): number => actor.asyncCalls - asyncCalls + actor.running.size;
  const calls = still.reduce((sum, each) => sum + callsOf(each), 0) || 1;
  active = [];
  actorHooks.sample++;
  return still.map((each) => {
    const usedMs = turnMsOf(each.activation) - each.turnMs + (outsideTurnsMs * callsOf(each)) / calls;
    return [each.actor, usedMs / ms];
  });
}

function moveSome(shares: [Actor, number][], gap: number, heir: number): Promise<void>[] {
  const moves: Promise<void>[] = [];
  if (gap < LEAST_GAP) return moves;
  for (const [actor, share] of shares.toSorted((a, b) => b[1] - a[1])) {
    const most = gap * (moves.length === 0 ? MOST_OF_GAP : MOST_OF_REST);
    if (share < LEAST_SHARE || share > most || now() < actor.staysUntil || actor.host.cannotRestore) continue;
    gap -= 2 * share;
    if (moves.push(moveSoon(actor, heir)) === MOST_MOVES) break;
  }
  return moves;
}
