// The references that messages hold to slots. They are in the ledger, as those of seats are in the table.
import { withoutLeaking } from '#runtime';
import { Counted, countUp, releaseOrphansBy, strikeOff, subjectOf } from '#runtime/memory/ledger';
import { dropReference } from './references.js';
import { closeOrphan, closeQuietly, table } from './seat.js';
import { REFERENCES, TRAITS } from './table.js';

export const subjectOfSlot = (slot: number): number => subjectOf(Counted.Descriptor, slot);

export function retainForMessage(slot: number): void {
  if (slot >= 0) countUp(subjectOfSlot(slot), table.words, table.slotBase(slot) + REFERENCES);
}

/** Says whether that closed the descriptor. */
export function discardInMessage(slot: number, close = closeQuietly): boolean {
  if (slot < 0) return false;
  const traits = table.words[table.slotBase(slot) + TRAITS];
  return withoutLeaking(() => {
    strikeOff(subjectOfSlot(slot));
    const fd = dropReference(table, slot);
    close(fd, traits);
    return fd >= 0;
  });
}

releaseOrphansBy(Counted.Descriptor, (slot) => discardInMessage(slot, closeOrphan));
