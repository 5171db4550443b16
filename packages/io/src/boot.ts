// Every handler and hook of this package, in the order in which they are called.
import {
  addInventory,
  boot as bootRuntime,
  Counted,
  isMainNode,
  Kind,
  onMessage,
  onNodeLost,
  registerErrorClass,
  registerSendable,
  releaseOrphansBy,
} from '#runtime';
import { refreshSlot } from './descriptors/descriptor.js';
import { discardOrphan } from './descriptors/in-messages.js';
import { receiveSlotChange, recoverRowOf, watchSlots } from './descriptors/own-row.js';
import { EOFError, IOError } from './errors.js';
import { descriptorInventory } from './handles/inventory.js';
import { bufferSendable } from './handles/io-buffer.js';
import { ioSendable } from './handles/sending.js';

export function boot(): void {
  bootRuntime();
  registerErrorClass(IOError);
  registerErrorClass(EOFError);
  registerSendable(ioSendable);
  registerSendable(bufferSendable);
  addInventory(descriptorInventory);

  watchSlots(refreshSlot);
  onMessage(Kind.Io, receiveSlotChange);
  releaseOrphansBy(Counted.Descriptor, discardOrphan);
  // Only the main thread is sure to outlive every worker.
  if (isMainNode) onNodeLost(recoverRowOf);
}
