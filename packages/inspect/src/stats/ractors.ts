import { ENDED, generationOf, placeOf, STARTED, stateOf, workerIdOf } from '#ractor';
import { cells, cellsEnd, readCellName } from '#runtime:cells';
import { isNativeThread, MAIN_NODE } from '#runtime:memory';
import { currentTask } from '#runtime:scheduler';
import type { Status } from '#runtime:waits';
import type { WorkerId } from '../text.js';

const { CELL_WORDS, CellFlag, cellFloats, cellWords, MAIN_CELL } = cells;

/** The counts are as of the end of its last turn. */
export interface RactorStats {
  id: number;
  /** Cut to 24 bytes. */
  name: string | undefined;
  status: Status;
  worker: WorkerId;
  /** Who holds its GVL: its worker, to run its threads, or a native thread in `withGvl`. */
  gvlOwner: 'worker' | 'native' | null;
  /** Its threads that are ready to run, and native threads in line. */
  gvlWaiters: number;
  threads: number;
  /** Unread messages in its default port, and all that the port has received. */
  queued: number;
  messages: number;
  switches: number;
  /** Milliseconds for which it has held its worker. */
  runTime: number;
}

/** Undefined unless the cell holds one live Ractor from the first read to the last. */
export function readCell(cell: number): RactorStats | undefined {
  const generation = generationOf(cell);
  const isMain = cell === MAIN_CELL;
  const isLive = (): boolean => isMain || (cells.flagsOf(cell) & (CellFlag.Ractor | ENDED)) === CellFlag.Ractor;
  if (!isLive()) return undefined;
  const base = cell * CELL_WORDS;
  const word = (offset: number): number => Atomics.load(cellWords, base + offset);
  const { group } = currentTask().thread;
  const own = isNativeThread || group.cell !== cell ? undefined : group;
  const owner = word(cells.GVL_OWNER);
  // The word is from before the turn, so it includes the thread that runs now.
  const ready = own?.readyCount ?? Math.max(0, word(cells.READY_THREADS) - Number(owner > 0));
  const hasStarted = isMain || stateOf(placeOf(cell)) === STARTED;
  const entry: RactorStats = {
    id: isMain ? 1 : cellFloats[base / 2 + cells.ID],
    name: isMain ? 'main' : readCellName(cell),
    status: own || owner !== 0 ? 'running' : ready > 0 || !hasStarted ? 'ready' : 'waiting',
    worker: isMain ? workerIdOf(MAIN_NODE) : word(cells.WORKER),
    gvlOwner: owner === 0 ? null : owner > 0 ? 'worker' : 'native',
    gvlWaiters: ready + Math.max(0, word(cells.GVL_WAITERS) - Number(word(cells.GVL_NODE_TICKET) !== 0)),
    threads: own?.threadCount ?? Math.max(word(cells.LIVE_THREADS), ready + Number(owner > 0)),
    queued: word(cells.QUEUED),
    messages: word(cells.MESSAGES) >>> 0,
    switches: word(cells.THREAD_SWITCHES) >>> 0,
    runTime: cellFloats[base / 2 + cells.RUN_MS],
  };
  return isLive() && generationOf(cell) === generation ? entry : undefined;
}

/** Every Ractor, but of those of actors only the ones that are `wanted`. */
export function scanRactors(wanted: (cell: number) => boolean): { ractors: RactorStats[]; actorCount: number } {
  const ractors = [readCell(MAIN_CELL) as RactorStats];
  let actorCount = 0;
  for (let cell = cells.FIRST_CELL, end = cellsEnd(); cell < end; cell++) {
    const flags = cellWords[cell * CELL_WORDS + cells.FLAGS];
    if ((flags & (CellFlag.Ractor | ENDED)) !== CellFlag.Ractor) continue;
    const isActor = (flags & CellFlag.Actor) !== 0;
    if (isActor) actorCount++;
    const entry = !isActor || wanted(cell) ? readCell(cell) : undefined;
    if (entry !== undefined) ractors.push(entry);
  }
  return { ractors: ractors.sort((a, b) => a.id - b.id), actorCount };
}

/** An actor at rest has one thread, which is parked. */
function isAtWork(cell: number): boolean {
  const base = cell * CELL_WORDS;
  const word = (offset: number): number => cellWords[base + offset];
  return word(cells.GVL_OWNER) !== 0 || word(cells.READY_THREADS) > 0 || word(cells.LIVE_THREADS) > 1;
}

/** Actors at rest are left out, since there may be millions. */
export const ractorStats = (): RactorStats[] => scanRactors(isAtWork).ractors;
