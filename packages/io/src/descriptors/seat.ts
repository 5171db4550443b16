// This node's place in the descriptor table, and its line to the other nodes that have one.
import { closeSync } from 'node:fs';
import { Kind, onMessage, onNodeLost, sendTo } from '#runtime';
import { isMainNode, selfNode } from '#runtime/memory/nodes';
import { bootData, region } from '#runtime/memory/regions';
import { ioError } from '../errors.js';
import { libc } from '../system/libc.js';
import { checkPlatform } from '../system/platforms.js';
import { finishRelease, holdersOf, leave, stateOf } from './close-wait.js';
import { letGo, occupantOf, slotsHeldBy, takeSeat } from './references.js';
import { removeSocketFileOf } from './socket-file.js';
import * as layout from './table.js';
import { FROM_NODE } from './traits.js';

export const table = new layout.Table(region('io'), 1 << 19);
const { words } = table;

let seat = -1;
let onSlotChanged: (slot: number) => void;

export function ownSeat(): number {
  if (seat >= 0) return seat;
  if (bootData?.native) {
    throw ioError(
      'ERR_IO_IN_BLOCKING',
      'an IO cannot be used inside blocking(): use node:fs there, with io.fd or a path',
    );
  }
  checkPlatform();
  seat = takeSeat(table, selfNode);
  if (seat < 0) {
    throw ioError(
      'ERR_IO_LIMIT',
      `at most ${table.seats} workers can use manycore/io at once; use fewer dedicated ones`,
    );
  }
  return seat;
}

/** Sets what this node does when a slot that it holds may have changed. */
export function watchSlots(listener: (slot: number) => void): void {
  onSlotChanged = listener;
}

/** Has each of the seats look at the slot again. */
export function wakeSeats(seats: number[], slot: number): void {
  for (const other of seats) {
    const node = other === seat ? -1 : occupantOf(table, other);
    if (node >= 0) sendTo(node, Kind.Io, slot);
  }
  if (seats.includes(seat)) onSlotChanged(slot);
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

/** Does for a dead node what it can no longer do: leave its operations, drop its references, close its poller. */
function recoverSeat(dead: number): void {
  for (const slot of slotsHeldBy(table, dead)) {
    const base = table.slotBase(slot);
    const traits = words[base + layout.TRAITS];
    // A node that died in close(2) may have released the number already, so that is never tried again.
    if (leave(table, dead, slot)) closeOrphan(words[base + layout.FD], traits);
    if (stateOf(table, slot) === layout.RELEASING + dead) finishRelease(table, slot);
    Atomics.store(words, base + layout.HANDOVERS_DONE, Atomics.load(words, base + layout.HANDOVERS_BEGUN));
    const others = holdersOf(table, slot).filter((holder) => holder !== dead);
    closeOrphan(letGo(table, dead, slot), traits);
    wakeSeats(others, slot);
  }
  closeQuietly(Atomics.exchange(words, table.seatBase(dead) + layout.POLLER, 0) - 1, 0);
  Atomics.store(words, table.seatBase(dead) + layout.OCCUPANT, 0);
}

onMessage(Kind.Io, (_from, slot) => onSlotChanged(slot));

// Only the main thread is sure to outlive every worker.
if (isMainNode) {
  onNodeLost((node) => {
    for (let lost = 0; lost < Atomics.load(words, layout.SEATS_USED); lost++) {
      if (occupantOf(table, lost) === node) recoverSeat(lost);
    }
  });
}
