// Descriptors, as dump() lists them.
import type { Inventory, InventoryItem } from '#runtime:basics';
import type { Channel } from '../channel/channel.js';
import { holdersOf } from '../descriptors/close-wait.js';
import { descriptors } from '../descriptors/descriptor.js';
import { table } from '../descriptors/own-row.js';
import { SERIAL } from '../descriptors/table.js';
import { Handle } from './handle.js';

function itemFor({ descriptor, facts }: Channel): InventoryItem | undefined {
  const { slot, fd } = descriptor;
  if (descriptor.isReleased) return undefined;
  return {
    type: 'descriptor',
    id: `${slot}.${table.words[table.slotBase(slot) + SERIAL] >>> 0}`,
    name: facts.path ?? (facts.port === undefined ? undefined : `port ${facts.port}`),
    fd: facts.externalFd ?? fd,
    kind: facts.kind,
    mode: facts.mode.name,
    closing: !descriptor.isOpen,
    workersHolding: holdersOf(table, slot).length,
    workersUsing: descriptor.workersUsing,
  };
}

export const descriptorInventory: Inventory = {
  list: () => [...descriptors.values()].flatMap(({ anyHolder }) => (anyHolder && itemFor(anyHolder as Channel)) || []),
  identify: (subject) => (subject instanceof Handle ? itemFor(subject.channel) : undefined),
};
