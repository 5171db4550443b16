// What `--top` shows beyond `stats()`: calls by name, and async code, which runs outside the scheduler's turns.
//
// Each node slot has a record of 64-bit floats about the run that is going on, written by that node alone. A reader that
// races with it is wrong for one frame.
import { workerIdOf } from '#ractor';
import { clockOffset, monotonicNow } from '#runtime:basics';
import { cells } from '#runtime:cells';
import { liveNodes, nodes, selfNode, slotOf } from '#runtime:memory';
import { scheduler, showWhoRuns } from '#runtime:scheduler';
import { CallCounter } from '../profile/call-counter.js';
import type { CallProgress, CallTimes } from '../profile/call-progress.js';
import { CallTable } from '../profile/call-table.js';
import { summarize } from '../profile/histogram.js';
import type { Track } from '../profile/tracker.js';
import type { CallSummary } from '../profile/types.js';
import { lastRunOn } from '../workers.js';
import { refreshGauges } from './gauges.js';
import { ActorPublisher, allocateActorPages, type LiveActor, readLiveActors } from './live-actors.js';
import { scanRactors } from './ractors.js';
import type { Stats } from './stats.js';
import { workerStats } from './workers.js';

const RECORD = 8;
/** When it began, on the clock that all threads share; 0 if nothing runs. */
const SINCE = 0;
/** The row of its call, or -1. */
const ROW = 1;
const IS_OUTSIDE_TURN = 2;

export interface LiveMemory {
  calls: SharedArrayBuffer;
  runs: SharedArrayBuffer;
  actors: SharedArrayBuffer;
}

export const allocateLive = (): LiveMemory => ({
  calls: CallTable.allocate(),
  runs: new SharedArrayBuffer(8 * RECORD * nodes.MAX_NODES),
  actors: allocateActorPages(),
});

export class LivePublisher extends CallCounter {
  private readonly record: Float64Array;
  private readonly actors: ActorPublisher;

  constructor({ calls, runs, actors }: LiveMemory, origin: number) {
    super(calls, origin);
    this.record = new Float64Array(runs, 8 * RECORD * slotOf(selfNode), RECORD).fill(0);
    this.actors = new ActorPublisher(actors);
  }

  protected override entered({ thread, call, runningAt }: Track<void>): void {
    const { record } = this;
    const isOutsideTurn = scheduler.group === null;
    if (isOutsideTurn) showWhoRuns(thread.group, thread);
    record[IS_OUTSIDE_TURN] = Number(isOutsideTurn);
    record[ROW] = call === null ? -1 : this.table.rowOf(call.label);
    record[SINCE] = runningAt + clockOffset;
  }

  protected override left(): void {
    this.record[SINCE] = 0;
  }

  protected override ran(track: Track<void>, start: number, end: number): void {
    super.ran(track, start, end);
    this.actors.add(track.thread.group, 0, end - start);
    if (this.record[IS_OUTSIDE_TURN] === 0) return;
    cells.cellFloats[(track.thread.group.cell * cells.CELL_WORDS) / 2 + cells.RUN_MS] += end - start;
  }

  protected override callEnded(track: Track<void>, call: CallProgress, times: CallTimes): void {
    super.callEnded(track, call, times);
    this.actors.add(track.thread.group, 1, 0);
  }

  override detach(): void {
    super.detach();
    this.actors.close();
  }
}

export interface LiveStats extends Stats {
  calls: CallSummary[];
  /** The notable ones, and how many there are in all. Their Ractors are not in `ractors`. */
  actors: LiveActor[];
  actorCount: number;
}

/** The figures include the runs that have not ended, so that a long one shows while it lasts. */
export function readLive(memory: LiveMemory): LiveStats {
  const table = new CallTable(memory.calls);
  const runs = new Float64Array(memory.runs);
  refreshGauges();
  const live = {
    workers: liveNodes().map(workerStats),
    ...scanRactors(() => false),
    calls: table.read(),
    actors: readLiveActors(memory.actors),
  };
  for (const node of liveNodes()) {
    const record = runs.slice(RECORD * slotOf(node), RECORD * (slotOf(node) + 1));
    if (record[SINCE] === 0) continue;
    const ms = monotonicNow() - record[SINCE];
    const label = record[ROW] < 0 ? undefined : table.labelOf(record[ROW]);
    if (label !== undefined) {
      let entry = live.calls.find(({ kind, name }) => kind === label.kind && name === label.name);
      const [queued, running, elapsed] = [summarize([]), summarize([]), summarize([])];
      if (entry === undefined) live.calls.push((entry = { ...label, count: 0, failed: 0, queued, running, elapsed }));
      entry.running.total += ms;
    }
    const worker = live.workers.find(({ id }) => id === workerIdOf(node));
    if (record[IS_OUTSIDE_TURN] === 0 || worker === undefined) continue;
    if (worker.state === 'idle') worker.state = 'busy';
    worker.running = lastRunOn(node);
    const ractor = live.ractors.find(({ id }) => id === worker.running?.ractor.id);
    if (ractor !== undefined) Object.assign(ractor, { status: 'running', runTime: ractor.runTime + ms });
  }
  return live;
}
