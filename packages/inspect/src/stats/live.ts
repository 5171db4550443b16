// What `--top` shows beyond `stats()`: calls by name, and async code, which runs outside the scheduler's turns.
//
// Each node slot has a record of 64-bit floats about the run that is going on, written by that node alone. A reader that
// races with it is wrong for one frame.
import { workerIdOf } from '#ractor';
import { clockOffset, now } from '#runtime:basics';
import { cells } from '#runtime:cells';
import { liveNodes, nodes, selfNode, slotOf } from '#runtime:memory';
import { scheduler, showWhoRuns } from '#runtime:scheduler';
import { CallCounter } from '../profile/call-counter.js';
import { CallTable } from '../profile/call-table.js';
import { summarize } from '../profile/histogram.js';
import type { Track } from '../profile/tracker.js';
import type { CallSummary } from '../profile/types.js';
import { lastRunOn } from '../workers.js';
import { type Stats, stats } from './stats.js';

const RECORD = 8;
/** When it began, on the clock that all threads share; 0 if nothing runs. */
const SINCE = 0;
/** The row of its call, or -1. */
const ROW = 1;
const IS_OUTSIDE_TURN = 2;

export interface LiveMemory {
  calls: SharedArrayBuffer;
  runs: SharedArrayBuffer;
}

export const allocateLive = (): LiveMemory => ({
  calls: CallTable.allocate(),
  runs: new SharedArrayBuffer(8 * RECORD * nodes.MAX_NODES),
});

export class LivePublisher extends CallCounter {
  private readonly record: Float64Array;

  constructor({ calls, runs }: LiveMemory, origin: number) {
    super(calls, origin);
    this.record = new Float64Array(runs, 8 * RECORD * slotOf(selfNode), RECORD).fill(0);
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
    if (this.record[IS_OUTSIDE_TURN] === 0) return;
    cells.cellFloats[(track.thread.group.cell * cells.CELL_WORDS) / 2 + cells.RUN_MS] += end - start;
  }
}

export interface LiveStats extends Stats {
  calls: CallSummary[];
}

/** The figures include the runs that have not ended, so that a long one shows while it lasts. */
export function readLive(memory: LiveMemory): LiveStats {
  const table = new CallTable(memory.calls);
  const runs = new Float64Array(memory.runs);
  const live = { ...stats(), calls: table.read() };
  for (const node of liveNodes()) {
    const record = runs.slice(RECORD * slotOf(node), RECORD * (slotOf(node) + 1));
    if (record[SINCE] === 0) continue;
    const ms = now() + clockOffset - record[SINCE];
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
