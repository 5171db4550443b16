// The node's side of the GVL. The protocol is in gvl-protocol.ts.
import { CELL_WORDS, cellWords, GVL_OWNER } from '../memory/cells.js';
import { isNativeThread, selfOsThread } from '../memory/nodes.js';
import type { ThreadGroup } from './group.js';
import { clearLine, leaveLine, letGo, takeIfUncontended, takeOrJoinLine } from './gvl-protocol.js';

/** For each cell, the blocking calls whose native threads may touch its GVL. */
const guests = new Map<number, number>();
/** The groups that are in line, and for which cell: a group changes cells when its Ractor ends. */
const inLine = new Map<ThreadGroup, number>();

/** Takes the group's GVL for a turn. After `false`, `group.requestTurn()` is called once the GVL can be had. */
export function acquireGvl(group: ThreadGroup): boolean {
  // A native thread runs without a GVL: that is what it is for.
  if (isNativeThread) return true;
  if (guests.size + inLine.size > 0) return contend(group);
  // With no blocking call under way nobody can contend. One that begins in this turn is posted after this write.
  cellWords[group.cell * CELL_WORDS + GVL_OWNER] = selfOsThread;
  return true;
}

export function releaseGvl(group: ThreadGroup): void {
  if (isNativeThread) return;
  if (guests.size + inLine.size > 0) letGo(group.cell);
  else cellWords[group.cell * CELL_WORDS + GVL_OWNER] = 0;
}

function contend(group: ThreadGroup): boolean {
  const { cell } = group;
  const before = inLine.get(group) ?? cell;
  inLine.delete(group);
  if (before !== cell) leaveLine(before);
  if (takeIfUncontended(cell)) return true;
  if (!guests.has(cell)) clearLine(cell);
  if (!takeOrJoinLine(cell)) {
    inLine.set(group, cell);
    return false;
  }
  // Ended Ractors share a cell, and so the one place in its line that has just been used.
  for (const [other, wanted] of inLine) if (wanted === cell) other.requestTurn();
  return true;
}

/** Gives the groups that are in line another try. */
export function retryGvl(): void {
  for (const group of inLine.keys()) group.requestTurn();
}

/** From now until `dismissGuest`, a native thread may contend for the GVL of `cell`. */
export function admitGuest(cell: number): void {
  guests.set(cell, (guests.get(cell) ?? 0) + 1);
}

export function dismissGuest(cell: number): void {
  const left = (guests.get(cell) as number) - 1;
  if (left > 0) return void guests.set(cell, left);
  guests.delete(cell);
  clearLine(cell);
  for (const [group, wanted] of inLine) {
    if (wanted !== cell) continue;
    inLine.delete(group);
    group.requestTurn();
  }
}
