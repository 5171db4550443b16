import { CELL_WORDS, cellWords, GVL_OWNER } from '../memory/cells.js';
import { selfNode } from '../memory/nodes.js';
import type { ThreadGroup } from '../threads/group.js';

/** Takes the group's GVL for a turn. After `false`, `group.requestTurn()` is called once the GVL can be had. */
export function acquireGvl(group: ThreadGroup): boolean {
  return Atomics.compareExchange(cellWords, group.cell * CELL_WORDS + GVL_OWNER, 0, selfNode + 1) === 0;
}

export function releaseGvl(group: ThreadGroup): void {
  Atomics.store(cellWords, group.cell * CELL_WORDS + GVL_OWNER, 0);
}
