// This node's row in the descriptor table, and its line to the other nodes that have one.
import { closeSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';
import { Kind, type MessageHandler, sendTo } from '#runtime:calls';
import { bootData, isMainNode, region, selfNode } from '#runtime:memory';
import { ioError } from '../errors.js';
import { libc } from '../system/libc.js';
import { checkPlatform } from '../system/platforms.js';
import { finishRelease, holdersOf, leave, stateOf } from './close-wait.js';
import { letGo, occupantOf, slotsHeldBy, takeRow } from './references.js';
import { removeSocketFileOf } from './socket-file.js';
import * as layout from './table.js';
import { FROM_NODE } from './traits.js';

export const table = new layout.Table(() => region('io'), 1 << 19);

let row = -1;
let onSlotChanged: (slot: number) => void;

export function ownRow(): number {
  if (row >= 0) return row;
  if (bootData?.native) {
    throw ioError(
      'ERR_IO_IN_BLOCKING',
      'an IO cannot be used inside blocking(): use node:fs there, with io.fd or a path',
    );
  }
  checkPlatform();
  row = takeRow(table, selfNode);
  if (row < 0) {
    throw ioError(
      'ERR_IO_LIMIT',
      `at most ${table.rows} workers can use manycore/io at once; use fewer dedicated ones`,
    );
  }
  if (isMainNode && !isMainThread) letGoAtExit();
  return row;
}

/** Nobody cleans up after a Worker of the program's own. This listener stays the last, since others may still write. */
function letGoAtExit(): void {
  const letGoOfAll = (): void => recoverRow(row);
  process.on('exit', letGoOfAll).on('newListener', (event, listener) => {
    if (event !== 'exit' || listener === letGoOfAll) return;
    void Promise.resolve().then(() => process.off('exit', letGoOfAll).on('exit', letGoOfAll));
  });
}

/** Sets what this node does when a slot that it holds may have changed. */
export function watchSlots(listener: (slot: number) => void): void {
  onSlotChanged = listener;
}

/** Has each of the rows look at the slot again. */
export function wakeRows(rows: number[], slot: number): void {
  for (const other of rows) {
    const node = other === row ? -1 : occupantOf(table, other);
    if (node >= 0) sendTo(node, Kind.Io, slot);
  }
  if (rows.includes(row)) onSlotChanged(slot);
}

/** Closes a number whose error, if it has one, nobody is there to hear. -1 is no number. */
export function closeQuietly(fd: number, traits: number): void {
  if (fd < 0) return;
  if (!(traits & FROM_NODE)) return void libc.close(fd);
  try {
    closeSync(fd);
  } catch {
    // The number is released whatever close(2) reports.
  }
}

/** Closes a number that a dead thread has left. */
export function closeOrphan(fd: number, traits: number): void {
  removeSocketFileOf(fd, traits);
  closeQuietly(fd, traits);
}

/** Does for a dead node what it can no longer do: leave its operations, and drop its references. */
function recoverRow(dead: number): void {
  const { words } = table;
  for (const slot of slotsHeldBy(table, dead)) {
    const base = table.slotBase(slot);
    const traits = words[base + layout.TRAITS];
    // A node that died in close(2) may have released the number already, so that is never tried again.
    if (leave(table, dead, slot)) closeOrphan(words[base + layout.FD], traits);
    if (stateOf(table, slot) === layout.RELEASING + dead) finishRelease(table, slot);
    Atomics.store(words, base + layout.HANDOVERS_DONE, Atomics.load(words, base + layout.HANDOVERS_BEGUN));
    const others = holdersOf(table, slot).filter((holder) => holder !== dead);
    closeOrphan(letGo(table, dead, slot), traits);
    wakeRows(others, slot);
  }
  Atomics.store(words, table.rowBase(dead) + layout.OCCUPANT, 0);
}

export const receiveSlotChange: MessageHandler = (_from, slot) => onSlotChanged(slot);

export function recoverRowOf(node: number): void {
  for (let lost = 0; lost < Atomics.load(table.words, layout.ROWS_USED); lost++) {
    if (occupantOf(table, lost) === node) recoverRow(lost);
  }
}
