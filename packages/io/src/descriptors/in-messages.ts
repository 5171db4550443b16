// The references that messages hold to slots. They are in the ledger, as those of rows are in the table.
import { Counted, countUp, strikeOff, subjectOf, withoutLeaking } from '#runtime:memory';
import { closeOrphan, closeQuietly, table } from './own-row.js';
import { dropReference } from './references.js';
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

export const discardOrphan = (slot: number): void => void discardInMessage(slot, closeOrphan);
